"""Simulation-estimation testing of fisheries stock assessment models.

Each command is one function here. The names in `__all__` are the public interface; modules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from simtest.commands.check import check
from simtest.commands.diagnose import diagnose
from simtest.commands.explain import explain
from simtest.commands.fit import fit
from simtest.commands.import_assessment import import_assessment
from simtest.commands.import_bam import import_bam
from simtest.commands.manage import manage
from simtest.commands.merge import merge
from simtest.commands.report import report
from simtest.commands.run import run
from simtest.commands.scenarios import scenarios
from simtest.commands.simulate import simulate
from simtest.messages.errors import InputError

if TYPE_CHECKING:
    from simtest.metrics.scoring import score
    from simtest.metrics.verdicts import Check
    from simtest.results.folder import Results

__all__ = [
    "Check",
    "InputError",
    "Results",
    "check",
    "diagnose",
    "explain",
    "fit",
    "import_assessment",
    "import_bam",
    "manage",
    "merge",
    "report",
    "run",
    "scenarios",
    "score",
    "simulate",
]
_HOMES = {"Check": "metrics.verdicts", "Results": "results.folder", "score": "metrics.scoring"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'simtest' has no attribute '{name}'")
    return getattr(import_module(f"simtest.{_HOMES[name]}"), name)
