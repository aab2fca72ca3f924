"""The scenarios that come with simtest."""

import tomllib
from pathlib import Path

from estimators.spec.base import nearest
from simtest.messages.errors import InputError
from simtest.tables.paths import typed_path


def folder() -> Path:
    package = Path(__file__).parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent / "scenarios"


def names() -> list[str]:
    def natural(name: str) -> tuple[str, int]:
        stem = name.rstrip("0123456789")
        return stem, int(name[len(stem) :] or 0)

    return sorted((path.stem for path in folder().glob("*.toml")), key=natural)


def text_of(name: str) -> str:
    if name not in names():
        raise InputError(f"there is no bundled scenario '{name}'; {nearest(name, names())}")
    return (folder() / f"{name}.toml").read_text(encoding="utf-8")


def titles() -> dict[str, str]:
    return {name: tomllib.loads(text_of(name))["title"] for name in names()}


def beside(scenario: Path, name: str) -> Path:
    """A file that a scenario names. A copy of a bundled scenario still finds the bundled files."""
    path, bundled = scenario.parent / typed_path(name), folder() / name
    return bundled if not path.exists() and name.partition(".")[0] in names() and bundled.is_file() else path
