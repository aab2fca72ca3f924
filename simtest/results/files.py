"""Writing files so that a crash, or a second run, spoils nothing."""

import contextlib
import errno
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock
import polars as pl

from simtest.messages.errors import InputError
from simtest.messages.progress import Progress

RENAME_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def rename(old: Path, new: Path) -> None:
    """Windows refuses while a virus scanner or a viewer has either open."""
    for pause in RENAME_PAUSES:
        with contextlib.suppress(PermissionError):
            old.replace(new)
            return
        time.sleep(pause)
    try:
        old.replace(new)
    except PermissionError as error:
        raise PermissionError(f"{new}: cannot be replaced ({error.strerror}); close whatever has it open") from None


@contextlib.contextmanager
def _named(path: Path) -> Iterator[None]:
    """The error of a write does not say to what."""
    try:
        yield
    except OSError as error:
        if error.errno and not error.filename:
            error.filename = str(path)
        raise


def write_durably(path: Path, content: bytes) -> None:
    with _named(path), path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def replace_file(path: Path, write: Callable[[Path], object]) -> None:
    """Readers see the old file or the new one, never a piece of either."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with _named(path):
            write(partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        rename(partial, path)
    except pl.exceptions.PolarsError as error:
        if "os error" not in str(error):
            raise
        raise OSError(f"{path}: {error}") from None
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is the operating system's, so it ends with its process, however that ends."""
    with contextlib.ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
        except filelock.Timeout:
            raise InputError(f"{folder}: is in use by another run of simtest") from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and not (error.errno in NO_LOCKS and folder.is_dir()):
                raise InputError(f"{folder}: cannot be written to: {error.strerror}") from None
            Progress().notify(f"Warning: {folder} is on a file system without locks. Start no second run in it.")
        yield
