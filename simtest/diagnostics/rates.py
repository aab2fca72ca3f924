"""An F that a user gives as a number, or by name."""

import polars as pl

from simtest.messages.errors import InputError
from simtest.tables.names import name_of

BENCHMARKS = {"msy": "f_msy", "f_msy": "f_msy", "f30": "f30", "f40": "f40", "f01": "f01", "f_max": "f_max"}


def read_rate(f: float | str) -> float | str:
    if not isinstance(f, str):
        return f
    if f.lower() in (*BENCHMARKS, "current"):
        return f.lower()
    try:
        return float(f)
    except ValueError:
        raise InputError(f"f must be a number, current, or one of {', '.join(BENCHMARKS)}; not '{f}'") from None


def known_rate(f: float | str, current: float, estimates: pl.DataFrame) -> float | None:
    if not isinstance(f, str):
        return f
    if f == "current":
        return current
    return next(iter(estimates.filter(quantity=BENCHMARKS[f])["estimate"]), None)


def rate_of(f: float | str, current: float, estimates: pl.DataFrame) -> float:
    found = known_rate(f, current, estimates)
    if found is None:
        name = name_of(BENCHMARKS[str(f)])
        raise InputError(f"{name} is undefined in this fit; give --f as a number or another benchmark")
    return found
