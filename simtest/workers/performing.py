"""A job on its worker, which tells the client that it is alive."""

import pickle
import socket
import threading
import time
from typing import NamedTuple, TypedDict

from simtest.workers.version import Versions, mismatch, versions

_running = threading.local()


class Beat(TypedDict):
    key: str
    worker: str
    allowed: float


def seconds_between_beats(allowed: float) -> float:
    """A thousand workers must not swamp the client with them."""
    return max(allowed / 20, 1.0)


def beat(allowed: float | None = None) -> None:
    """The job may now be silent for `allowed` seconds, or else for the run's timeout."""
    send = getattr(_running, "send", None)
    if send is None:
        return
    allowed = allowed or _running.timeout
    if allowed != _running.allowed or time.monotonic() > _running.due:
        _running.allowed, _running.due = allowed, time.monotonic() + seconds_between_beats(allowed)
        send(allowed)


Answer = tuple[Versions, str, str, bytes | None]  # the worker's versions, host and address, and the pickled result


def perform(job: bytes, expected: Versions, topic: str, key: str, timeout: float) -> Answer:
    """Its name, arguments and answer hold between releases, so that each can refuse a worker of another."""
    from distributed import get_worker

    worker = get_worker()
    identity = versions(), socket.gethostname(), worker.address
    if mismatch(expected, versions()):
        return *identity, None
    _running.send = lambda allowed: worker.log_event(topic, Beat(key=key, worker=worker.address, allowed=allowed))
    _running.timeout, _running.allowed = timeout, None
    try:
        beat()
        given = pickle.loads(job)
        return *identity, pickle.dumps(given.function(given.argument))
    finally:
        _running.send = None


class Call(NamedTuple):
    """Unpickling it performs the job. So no bytecode is sent, and the scheduler needs no simtest."""

    job: bytes
    expected: Versions
    topic: str
    key: str
    timeout: float

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return perform, tuple(self)
