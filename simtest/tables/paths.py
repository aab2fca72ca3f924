"""Paths as users type them."""

import os
from pathlib import Path


def typed_path(given: str | Path) -> Path:
    """A shell leaves the `~` of `--out=~/x` alone. Unlike `Path.expanduser`, this keeps a name such as `~notes`."""
    return Path(os.path.expanduser(given))  # noqa: PTH111
