"""Other processes: ending one with all that it started, and reading how one ended."""

import contextlib
from pathlib import Path

import psutil


def kill_tree(pid: int, including_it: bool = True) -> None:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [*([parent] if including_it else []), *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                process.kill()


def last_lines(log: Path, count: int = 12) -> str:
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 250 * count, 0))
        return "\n".join(file.read().decode(errors="replace").strip().splitlines()[-count:])
