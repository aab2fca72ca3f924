"""Worker processes of our own, replaced when they die."""

import contextlib
import itertools
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from simtest.messages.errors import WorkersError
from simtest.workers.census import WorkerState
from simtest.workers.environment import FOR_WORKERS, replacing
from simtest.workers.jobs import Lost
from simtest.workers.keeper import DIED
from simtest.workers.processes import kill_tree, last_lines

FAILED_STARTS = 3  # for each worker


class LocalWorkers:
    is_exclusive = True

    def __init__(self, count: int, folder: Path, preload: Sequence[str]) -> None:
        self._folder, self._preload, self._names = folder, preload, itertools.count()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._address: str | None = None
        self._failed_starts = 0
        for _ in range(count):
            self._start()

    def _start(self) -> None:
        name = f"simtest-{next(self._names)}"
        path = os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)
        arguments = [str(os.getpid()), name, str(self._folder), *self._preload]
        command = [sys.executable, "-P", "-m", "simtest.workers.worker", *arguments]
        with (self._folder / f"{name}.log").open("wb") as log:
            environment = replacing(FOR_WORKERS | {"PYTHONPATH": path})
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment, bufsize=0
            )
        self._call(name)

    def _call(self, name: str) -> None:
        to_worker = self._processes[name].stdin
        if self._address and to_worker:
            with contextlib.suppress(OSError):  # it has died already, which `tend` will find
                to_worker.write(f"{self._address}\n".encode())

    def connect(self, address: str) -> None:
        self._address = address
        for name in self._processes:
            self._call(name)

    def tend(self, workers: Mapping[str, WorkerState], now: float) -> None:
        for name, process in list(self._processes.items()):
            if process.poll() is None:
                continue
            self._failed_starts = 0 if (self._folder / f"{name}.ready").exists() else self._failed_starts + 1
            if self._failed_starts > FAILED_STARTS * len(self._processes):
                log = last_lines(self._folder / f"{name}.log")
                raise WorkersError(f"workers cannot start; the last one ended with status {process.returncode}\n{log}")
            self._stop(name)
            self._start()

    def credit(self, worker: WorkerState) -> None:
        pass

    def loss(self, worker: str, since: float) -> Lost | None:
        return DIED

    def awaited(self) -> str:
        return "They are starting on this machine."

    def _stop(self, name: str) -> None:
        process = self._processes.pop(name)
        if process.poll() is None:
            kill_tree(process.pid)
        process.communicate()

    def restart(self, address: str, worker: WorkerState) -> None:
        if worker.name in self._processes:
            self._stop(worker.name)
            self._start()

    def close(self) -> None:
        for name in list(self._processes):
            self._stop(name)
