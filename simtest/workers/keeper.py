"""Whoever looks after the worker processes."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from simtest.workers.census import WorkerState, in_background
from simtest.workers.jobs import Lost

if TYPE_CHECKING:
    from distributed import Client

RESTART_SECONDS = 60
DIED = Lost("died", "its worker died")


class Keeper(Protocol):
    is_exclusive: bool  # no one else has tasks or data on its workers

    def tend(self, workers: Mapping[str, WorkerState], now: float) -> None:
        """Replaces what has ended, or raises `WorkersError`."""

    def credit(self, worker: WorkerState) -> None:
        """It has finished a job."""

    def loss(self, worker: str, since: float) -> Lost | None:
        """Of a job whose worker, of that name, left at the time `since`. None until that is known."""

    def awaited(self) -> str:
        """What is being waited for, while no worker is connected."""

    def restart(self, address: str, worker: WorkerState) -> None: ...


class SchedulersWorkers:
    """Workers that something else starts. A nanny restarts one; without a nanny it is retired."""

    is_exclusive = False

    def __init__(self, client: "Client") -> None:
        self.client = client

    def tend(self, workers: Mapping[str, WorkerState], now: float) -> None:
        pass

    def credit(self, worker: WorkerState) -> None:
        pass

    def loss(self, worker: str, since: float) -> Lost | None:
        return DIED

    def awaited(self) -> str:
        address = self.client.scheduler.address if self.client.scheduler else "ADDRESS"
        return f"The scheduler has none that takes work; start some with `dask worker {address} --nthreads 1`."

    def restart(self, address: str, worker: WorkerState) -> None:
        if worker.has_nanny:
            call = functools.partial(self.client.restart_workers, [address], RESTART_SECONDS, raise_for_error=False)
        else:
            call = functools.partial(self.client.retire_workers, [address], close_workers=True)
        in_background(self.client, call)
