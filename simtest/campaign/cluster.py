"""Where fits run: local workers, an existing scheduler, or a batch queue."""

import contextlib
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simtest.campaign.keepers import LocalWorkers, RemoteWorkers
from simtest.campaign.pool import InProcess, OnDask, Pool
from simtest.errors import InputError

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
