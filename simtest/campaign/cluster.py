"""Where fits run: local workers, an existing scheduler, or a batch queue."""

import contextlib
import itertools
import logging
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simtest.campaign.pool import InProcess, OnDask, Pool
from simtest.errors import InputError

# Each worker has one core; threads of their own would only fight over it.
ONE_THREAD = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    **dict.fromkeys(("POLARS_MAX_THREADS", "PJRT_NPROC"), "1"),
    "JAX_PLATFORMS": "cpu",
    # glibc would hand each call's scratch arrays back to the system, and fault them in again.
    **dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), "30000000"),
}
QUIET = {
    "distributed.scheduler.allowed-failures": 0,  # retries are the campaign's, which narrows them to one fit
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
FAILED_STARTS = 3
CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Compute:
    """`workers=0` fits in this process. `timeout` is how long a worker may spend on one fit."""

    workers: int | None = None
    scheduler: str | None = None
    cluster: str | Path | None = None
    timeout: float = 1800.0

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 0:
            raise InputError(f"workers must be 0 or more, not {self.workers}")
        if self.scheduler and self.cluster:
            raise InputError("give a scheduler or a cluster, not both")
        if not self.timeout > 0:
            raise InputError(f"timeout must be above zero, not {self.timeout}")

    @property
    def is_local(self) -> bool:
        return not (self.scheduler or self.cluster)


def usable_cores() -> int:
    """Respects affinity and control groups, as Slurm and containers set them."""
    from dask.system import cpu_count

    return cpu_count()


class LocalWorkers:
    """Worker processes of our own, replaced when they die."""

    exclusive = True

    def __init__(self, count: int, folder: Path, preload: Sequence[str]) -> None:
        self._folder, self._preload, self._names = folder, preload, itertools.count()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._client: Any = None
        self._deaths = 0
        for _ in range(count):
            self._start()

    def _start(self) -> None:
        name = f"simtest-{next(self._names)}"
        path = os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)
        arguments = [str(os.getpid()), name, str(self._folder), *self._preload]
        command = [sys.executable, "-P", "-m", "simtest.campaign.worker", *arguments]
        with (self._folder / f"{name}.log").open("wb") as log:
            environment = os.environ | ONE_THREAD | {"PYTHONPATH": path}
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment, bufsize=0
            )
        if self._client:
            self._call(name)

    def _call(self, name: str) -> None:
        with contextlib.suppress(OSError):  # it has died already, which `tend` will find
            self._processes[name].stdin.write(f"{self._client.scheduler.address}\n".encode())  # type: ignore[union-attr]

    def connect(self, client: Any) -> None:
        self._client = client
        for name in self._processes:
            self._call(name)

    def tend(self) -> None:
        for name, process in list(self._processes.items()):
            if process.poll() is None:
                continue
            log = (self._folder / f"{name}.log").read_text(errors="replace")
            self._deaths = 0 if "Registered to" in log else self._deaths + 1
            if self._deaths > FAILED_STARTS * len(self._processes):
                raise RuntimeError(f"workers cannot start; the last one ended with:\n{log[-2000:]}")
            self._stop(name)
            self._start()

    def _stop(self, name: str) -> None:
        from simtest.campaign.third_party import kill_tree

        process = self._processes.pop(name)
        if process.poll() is None:
            kill_tree(process.pid)
        process.communicate()

    def kill(self, address: str) -> None:
        if (worker := self._client.scheduler_info(-1)["workers"].get(address)) and worker["name"] in self._processes:
            self._stop(worker["name"])
            self._start()

    def close(self) -> None:
        for name in list(self._processes):
            self._stop(name)


class RemoteWorkers:
    """Workers that something else starts. A nanny restarts a hung one; without a nanny it is retired."""

    def __init__(self, client: Any, exclusive: bool) -> None:
        self._client, self.exclusive = client, exclusive

    def tend(self) -> None:
        pass

    def kill(self, address: str) -> None:
        with contextlib.suppress(OSError, KeyError, ValueError):
            if self._client.scheduler_info(-1)["workers"][address].get("nanny"):
                self._client.restart_workers([address], timeout=60, raise_for_error=False)
            else:
                self._client.retire_workers([address], close_workers=True)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs each dead worker as an error. Here that is routine, and is reported with its fit."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio", "dask_jobqueue")]
    loggers += [
        logging.getLogger(name)
        for name in list(logging.root.manager.loggerDict)
        if name.startswith(("distributed.", "tornado."))
    ]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed|dask")
        try:
            for logger in loggers:
                logger.setLevel(logging.CRITICAL + 1)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def _client(address: Any, **options: Any) -> Any:
    from distributed import Client

    return Client(address, set_as_default=False, **options)


@contextlib.contextmanager
def connect(
    compute: Compute,
    jobs: int,
    notify: Callable[[str], None],
    preload: Sequence[str] = (),
    check: Callable[[], None] = lambda: None,
) -> Iterator[Pool]:
    """A pool for about `jobs` jobs. Local workers import `preload` while the client runs `check`."""
    if compute.is_local and compute.workers == 0:
        check()
        yield InProcess()
        return
    with contextlib.ExitStack() as stack:
        local = None
        if compute.is_local:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="simtest-", ignore_cleanup_errors=True))
            local = LocalWorkers(min(compute.workers or usable_cores(), jobs), Path(folder), preload)
            stack.callback(local.close)
        check()
        import dask.config
        import distributed

        stack.enter_context(_quietly())
        if local:
            stack.enter_context(dask.config.set(QUIET))
            loopback = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
            cluster = distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp://",
                security=distributed.Security(require_encryption=False),
                dashboard_address=None,
                scheduler_kwargs=loopback,
                silence_logs=False,
            )
            client = stack.enter_context(_client(stack.enter_context(cluster)))
            local.connect(client)
            stack.callback(local.close)  # before the scheduler closes, which would wait for them
        elif compute.cluster:
            from simtest.campaign.queues import queue_cluster

            client = stack.enter_context(_client(stack.enter_context(queue_cluster(compute, notify))))
        else:
            try:
                client = stack.enter_context(_client(compute.scheduler, timeout=CONNECT_SECONDS))
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(f"cannot connect to the scheduler at {compute.scheduler}: {error}") from None
        pool = OnDask(client, local or RemoteWorkers(client, bool(compute.cluster)), compute.timeout, notify)
        stack.callback(pool.close)
        yield pool
