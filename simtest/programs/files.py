"""Finding and reading a run's files, which may be gzipped, and writing an import's folder."""

import gzip
import shutil
import zlib
from pathlib import Path

from simtest.messages.errors import InputError
from simtest.tables.text import check_size

GZIPPED = b"\x1f\x8b"


def plain_name(path: Path) -> str:
    return path.name[:-3] if path.name.lower().endswith(".gz") else path.name


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


def named(folder: Path, *names: str) -> Path | None:
    """The first of `names` that is there, gzipped or not. As on Windows, the case of its letters is no matter."""
    present = files_in(folder)
    for name in names:
        alike = [path for path in present if plain_name(path).casefold() == name.casefold()]
        if alike:
            return min(alike, key=lambda path: path.name != name)
    return None


def unpacked(path: Path, limit: int, first: int | None = None) -> bytes:
    """The whole file, or its `first` bytes."""
    check_size(path, limit)
    try:
        with path.open("rb") as file:
            is_gzipped = file.read(2) == GZIPPED
        with gzip.open(path) if is_gzipped else path.open("rb") as opened:
            content = opened.read(first or limit + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: is a damaged gzip file; it may have been cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path}: unpacks to more than the limit of {limit / 1e6:,.0f} MB")
    return content


def as_text(content: bytes) -> str:
    """With plain line ends. A program's output is ASCII but for its users' comments, in any encoding."""
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = content.decode("utf-16", errors="replace").encode()
    return content.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").replace(b"\r", b"\n").decode(errors="replace")


def refuse_to_overwrite(file: Path, target: Path) -> None:
    if target.exists() and not (target.is_file() and target.read_bytes() == file.read_bytes()):
        raise InputError(f"{target}: exists, and would be overwritten; choose another --out")


def move_in(draft: Path, out: Path) -> None:
    targets = {file: out / file.relative_to(draft) for file in sorted(draft.rglob("*")) if file.is_file()}
    for file, target in targets.items():
        refuse_to_overwrite(file, target)
    try:
        for folder in {target.parent for target in targets.values()}:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written to: {error.strerror}") from None
    for file, target in targets.items():
        shutil.copyfile(file, target)
