"""Simulation-estimation testing of fisheries stock assessment models.

Each command is one function here. The names in `__all__` are the public interface; modules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simtest.api import check, diagnose, fit, import_bam, report, run, scenarios, simulate
from simtest.errors import InputError

if TYPE_CHECKING:
    from simtest.campaign.results import Results
    from simtest.checking import Check
    from simtest.metrics.scoring import score

__all__ = [
    "Check",
    "InputError",
    "Results",
    "check",
    "diagnose",
    "fit",
    "import_bam",
    "report",
    "run",
    "scenarios",
    "score",
    "simulate",
]
_HOMES = {"Check": "checking", "Results": "campaign.results", "score": "metrics.scoring"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simtest' has no attribute '{name}'")
    return getattr(import_module(f"simtest.{_HOMES[name]}"), name)
