"""Which simtest this is."""

import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path

import estimators

Versions = dict[str, str]
RECORDED = ("jax", "jaxlib", "numpy", "scipy", "polars", "distributed")


def _installed(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


@functools.cache
def version() -> str:
    """The release number and a digest of the code, which also tells two commits of one release apart."""
    digest = hashlib.sha256()
    for package in (Path(__file__).parents[1], Path(estimators.__file__).parent):
        for source in sorted(package.rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{_installed('simtest')}+{digest.hexdigest()[:10]}"


@functools.cache
def versions() -> Versions:
    return {"simtest": version(), "python": platform.python_version()} | {name: _installed(name) for name in RECORDED}


def mismatch(ours: Versions, theirs: Versions) -> str | None:
    """What keeps two processes from working together, if anything does."""
    if ours["python"].split(".")[:2] != theirs["python"].split(".")[:2]:
        return f"Python {theirs['python']}, but this is Python {ours['python']}"
    if ours["simtest"] != theirs["simtest"]:
        return f"simtest {theirs['simtest']}, but this is {ours['simtest']}"
    return None
