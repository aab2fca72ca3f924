"""A run as R saves it, in an .RData or .rds file. It comes out as `rdat` gives the text, and nothing is run."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from simtest.messages.errors import InputError
from simtest.programs.rdat import DEEPEST, LARGEST_FILE, with_attributes

PACKINGS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
STARTS = (*PACKINGS, b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")


def is_an_r_file(content: bytes) -> bool:
    return content.startswith(STARTS)


def _unpacked(content: bytes) -> bytes:
    for start, opened in PACKINGS.items():
        if content.startswith(start):
            with opened(io.BytesIO(content)) as file:
                content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE or content.startswith(tuple(PACKINGS)):
        raise ValueError(f"unpacked, it is past the limit of {LARGEST_FILE / 1e6:,.0f} MB")
    return content


def _text(node: Any) -> str:
    node = node.referenced_object or node
    value = node.value.value if node.info.type.name == "SYM" else node.value
    return "" if value is None else value.decode(errors="replace")


def _pairs(node: Any, depth: int) -> dict[str, Any]:
    found = {}
    while node is not None and node.info.type.name == "LIST":
        found[_text(node.tag) if node.tag else ""] = _converted(node.value[0], depth + 1)
        node = node.value[1]
    return found


def _converted(node: Any, depth: int = 0) -> Any:
    """Anything but numbers, text and lists of them is None."""
    if depth > DEEPEST:
        raise ValueError(f"it is nested more than the limit of {DEEPEST} deep")
    kind = node.info.type.name
    value: object = None
    if kind == "LIST":
        return _pairs(node, depth)
    if kind in ("REAL", "INT", "LGL"):
        value = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    elif kind == "STR":
        value = [_text(item) for item in node.value]
    elif kind == "VEC":
        value = [_converted(item, depth + 1) for item in node.value]
    return None if value is None else with_attributes(value, _pairs(node.attributes, depth))


def parse_r_file(content: bytes, path: Path) -> Any:
    """Of an .RData's objects, the one that is a BAM run."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            top = rdata.parser.parse_data(_unpacked(content)).object
        found = _converted(top)
    except Exception as error:  # the library's depend on where the file is damaged
        raise InputError(f"{path}: not a readable R data file: {error or type(error).__name__}") from None
    if top.info.type.name != "LIST":
        return found
    runs = [name for name, each in found.items() if isinstance(each, dict) and "parm.cons" in each]
    if len(runs) > 1:
        raise InputError(f"{path}: holds several runs ({', '.join(runs[:5])}); save the one to import with saveRDS")
    return found[runs[0]] if runs else found
