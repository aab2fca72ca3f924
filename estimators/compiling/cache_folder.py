"""Where compiled functions are kept. It needs no JAX, so a client can ask."""

import os
from collections.abc import Callable
from pathlib import Path

import platformdirs


def folder(warn: Callable[[str], None] = lambda _: None) -> Path | None:
    """The cache folder, or None if there is none that only this user can write to."""
    chosen = os.environ.get("SIMTEST_CACHE")
    if chosen == "off":
        return None
    path = Path(os.path.expanduser(chosen or platformdirs.user_cache_dir("simtest", appauthor=False)), "compiled")  # noqa: PTH111
    if trouble := _trouble_with(path):
        warn(f"{path}: {trouble}, so models are compiled afresh; SIMTEST_CACHE can name another folder.")
        return None
    return path


def _trouble_with(path: Path) -> str:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError as error:
        return f"it cannot be made ({error.strerror})"
    # The entries are machine code, so a folder that others can write to is not trusted.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return "others can write to it"
    return "" if os.access(path, os.W_OK) else "it cannot be written to"
