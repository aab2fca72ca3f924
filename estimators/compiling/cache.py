"""Compiled functions, kept in memory and in a folder that is private to the user.

JAX's own cache is a global setting, and still traces the function in every new process. This one stores
the finished executable under the model's template, so a second run neither traces nor compiles.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock
import jax
import jaxlib
from jax.experimental import serialize_executable

from estimators.compiling import compiler
from estimators.compiling.cache_folder import folder
from estimators.compiling.compiler import Compiled
from estimators.spec.base import Floats

KEPT_IN_MEMORY = 48
KEPT_ON_DISK_BYTES = 500_000_000
LOCK_WAIT_SECONDS = 300

_memory: OrderedDict[str, Compiled] = OrderedDict()
_memory_lock = threading.Lock()


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """Float64 on the CPU, for this thread only."""
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        yield


def _processor() -> str:
    """Nodes of a cluster share a home folder but not an instruction set."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.processor()} {platform.node()}"


@functools.cache
def _environment() -> bytes:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    versions = (sys.version, jax.__version__, jaxlib.__version__, platform.machine(), _processor())
    digest.update(repr((versions, os.environ.get("XLA_FLAGS"))).encode())
    return digest.digest()


def key_of(*parts: object) -> str:
    return hashlib.sha256(_environment() + repr(parts).encode()).hexdigest()


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _load(path: Path) -> Compiled | None:
    try:
        content = path.read_bytes()
        if _seal(path, content[32:]) != content[:32]:
            return None
        (code, inputs, outputs), notes = pickle.loads(content[32:])
        device = jax.devices("cpu")[0]
        call = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend="cpu", execution_devices=[device]
        )
        os.utime(path)
    except Exception:  # absent or unreadable: compile afresh
        return None
    return Compiled(call, notes)


def _store(path: Path, compiled: Compiled) -> None:
    content = pickle.dumps((serialize_executable.serialize(compiled.call), compiled.notes))  # type: ignore[arg-type]
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with contextlib.suppress(OSError):
        partial.write_bytes(_seal(path, content) + content)
        partial.replace(path)
        size = 0
        for entry in sorted(path.parent.glob("*.xla"), key=lambda entry: -entry.stat().st_mtime):
            size += entry.stat().st_size
            if size > KEPT_ON_DISK_BYTES:
                entry.unlink()
                entry.with_suffix(".lock").unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        partial.unlink(missing_ok=True)


class _Untried:
    """A loaded function may fail only when it is called. It is then compiled again."""

    def __init__(self, loaded: Compiled, rebuild: Callable[[], Compiled]) -> None:
        self._call, self._rebuild, self._has_run = loaded.call, rebuild, False

    def __call__(self, *vectors: Floats) -> object:
        if self._has_run:
            return self._call(*vectors)
        try:
            result = jax.block_until_ready(self._call(*vectors))
        except Exception:
            self._call = self._rebuild().call
            result = self._call(*vectors)
        self._has_run = True
        return result


def _from_disk(key: str, build: Callable[[], Compiled], wait: bool) -> Compiled | None:
    directory = folder()
    if directory is None:
        return build()
    path = directory / f"{key}.xla"

    def built() -> Compiled:
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)
        made = build()
        _store(path, made)
        return made

    def loaded() -> Compiled | None:
        found = _load(path)
        return found and Compiled(_Untried(found, built), found.notes)

    if found := loaded():
        return found
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(path.with_suffix(".lock"), LOCK_WAIT_SECONDS if wait else 0))
        except filelock.Timeout:
            if not wait:
                return None
        except (OSError, NotImplementedError):  # a file system without locks only costs repeated work
            pass
        return loaded() or built()


def compiled(key: str, function: compiler.Traceable, sizes: tuple[int, ...], wait: bool = True) -> Compiled | None:
    """`function` of float vectors of `sizes`, compiled. It returns its arrays, and notes about them.

    With `wait` off, the answer is None while another process compiles it, so that workers can share out
    a model's functions.
    """
    with _memory_lock:
        if key in _memory:
            _memory.move_to_end(key)
            return _memory[key]
    with double_precision():
        found = _from_disk(key, lambda: compiler.build(function, sizes), wait)
    if found:
        with _memory_lock:
            _memory[key] = found
            if len(_memory) > KEPT_IN_MEMORY:
                _memory.popitem(last=False)
    return found
