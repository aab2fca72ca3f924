"""How one table of a scenario overrides another."""

import re
from typing import Any

from estimators.spec.base import Path
from estimators.spec.parameter import Parameter
from simtest.scenario.labelled import is_table
from simtest.tables.toml import Table

PARAMETER_KEYS = set(Parameter.model_fields)
BY_NAME = ("fleets", "surveys", "curves", "growth_curves", "releases", "procedures")  # their keys are the user's names


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_series(value: Any) -> bool:
    return all(re.fullmatch(r"\d+", str(key)) and _is_number(item) for key, item in value.items())


def _replaces(key: str, base: Table, override: Table) -> bool:
    """Whether two tables are alternatives, of which a blend would mean nothing."""
    other_form = key != "recruitment" and "form" in override and override["form"] != base.get("form")
    as_parameter = "form" in base and bool(override) and set(override) <= PARAMETER_KEYS
    series = key != "logits" and bool(override) and _is_series(base) and _is_series(override)
    tied = "same_as" in base or "same_as" in override
    from_a_file = is_table(base) or is_table(override)
    return other_form or as_parameter or series or tied or from_a_file or key in ("prior", "mean_f_prior", "shares")


def merged(base: Any, override: Any, key: str = "", assuming: bool = False) -> Any:
    """`base` with `override` on top. When `assuming`, a bare number also fixes the parameter."""
    assuming = assuming or key == "estimators"
    if key in BY_NAME and isinstance(base, dict) and isinstance(override, dict):
        return base | {name: merged(base.get(name), value, "", assuming) for name, value in override.items()}
    if _is_number(override) and isinstance(base, dict) and "value" in base and not assuming:
        return base | {"value": override}
    if isinstance(override, dict) and _is_number(base) and override and set(override) <= PARAMETER_KEYS:
        base = {"value": base}
    if not (isinstance(base, dict) and isinstance(override, dict)) or _replaces(key, base, override):
        return override
    if assuming and "value" in override and "estimate" not in override and set(override) <= PARAMETER_KEYS:
        override = {**override, "estimate": False}
    if key == "deviations" and override.get("random") is True:
        base = {name: value for name, value in base.items() if name != "sum_to_zero"}
    return base | {name: merged(base.get(name), value, name, assuming) for name, value in override.items()}


def split_key(key: str, table: Any) -> Path:
    """The parts of a dotted key. A name in `table` that has dots of its own stays whole."""
    parts, path = key.split("."), list[str]()
    while parts:
        known = table if isinstance(table, dict) else {}
        size = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in known), 1)
        if path == ["changes"]:
            size = len(parts)
        path.append(".".join(parts[:size]))
        table, parts = known.get(path[-1]), parts[size:]
    return tuple(path)


def holds(table: Any, path: Path) -> bool:
    """Whether a table gives the key at `path`, and does not take it away."""
    for key in map(str, path):
        if not isinstance(table, dict) or table.get(key, False) is False:
            return False
        table = table[key]
    return True


def nested(path: Path, value: Any) -> Table:
    for key in reversed(path):
        value = {key: value}
    return value


def flattened(table: Table, is_leaf: Any) -> Table:
    """Dotted keys, whether the file quoted them or let TOML nest them."""
    flat: Table = {}
    for key, value in table.items():
        if isinstance(value, dict) and not (is_leaf(value) or is_table(value)):
            flat |= {f"{key}.{inner}": item for inner, item in flattened(value, is_leaf).items()}
        elif value is not False:
            flat[key] = value
    return flat
