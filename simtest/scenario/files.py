"""Reading scenario files, the files that they extend, and the tables that they name."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from estimators.spec.base import Path as Key
from estimators.spec.base import dotted, nearest
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.scenario import bundle
from simtest.scenario.labelled import by_position, is_stored, is_table
from simtest.scenario.merge import merged
from simtest.scenario.schema import FORMAT, Study
from simtest.tables.paths import typed_path
from simtest.tables.toml import Table, read_toml

DEEPEST = 20
PER_CASE = ("estimators", "management", "procedures")  # the study's keys that a case may override too


def locate(name: str | Path, beside: Path | None = None, where: str = "") -> Path:
    """A scenario's file. A file of that name comes before a bundled scenario."""
    path = (beside or Path()) / typed_path(name)
    if path.is_dir() and str(name) not in bundle.names():
        path /= "scenario.toml"
    if path.is_file():
        return path
    if str(name) in bundle.names():
        return bundle.folder() / f"{name}.toml"
    hint = "" if Path(name).suffix else f"; {nearest(str(name), bundle.names())}"
    raise InputError(f"{where}'{name}' is neither a file nor a bundled scenario{hint}")


@dataclass
class Sources:
    """The files behind a scenario, the one that overrides the others first."""

    tables: list[tuple[Path, Table]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)  # from reading the tables that they name

    def holding(self, key: Key, case: str | None = None) -> Path:
        """The file that gives the case's `key`, or else the first."""

        def gives(table: Any, key: Key) -> bool:
            for part in key:
                if not isinstance(table, dict) or str(part) not in table:
                    return False
                table = table[str(part)]
            return True

        places = [("cases", case, *key), key] if case else [key]
        files = (path for place in places for path, table in self.tables if gives(table, place))
        return next(files, self.tables[0][0])


def _read(named: Table, key: Key, path: Path, sources: Sources) -> Table:
    from simtest.tables.series import read_series

    if unknown := named.keys() - {"file", "column"}:
        raise InputError(f"{path}: {dotted((*key, min(unknown)))}: unknown key; a table has file and column")
    column, notes = named.get("column"), list[Note]()
    try:
        table = read_series(bundle.beside(path, named["file"]), None if column is None else str(column), notes)
    except InputError as error:
        raise InputError(f"{path}: {dotted(key)}: {error}") from None
    sources.notes += notes
    return named | table


def _is_of_schedules(key: Key) -> bool:
    above = {"cases": 2, "grid": 1}.get(str(key[0]), 0)
    return len(key) > above and str(key[above]).partition(".")[0] == "schedules"


def _read_whole(named: Table, key: Key, path: Path, sources: Sources) -> Table:
    from simtest.scenario.tabled.reading import text_of

    try:
        return {"text": named.get("text") or text_of(bundle.beside(path, named["file"]), sources.notes)} | named
    except InputError as error:
        raise InputError(f"{path}: {dotted(key)}: {error}") from None


def _with_tables(node: Any, key: Key, path: Path, sources: Sources) -> Any:
    """Reads each `{ file = ..., column = ... }`. Its labels stay with its numbers until a case's axes are known."""
    if len(key) > DEEPEST:
        raise InputError(f"{path}: {dotted(key)}: nested more than {DEEPEST} deep")
    if isinstance(node, list):
        return [_with_tables(item, (*key, place), path, sources) for place, item in enumerate(node)]
    if not isinstance(node, dict) or key[-1:] == ("options",):
        return node
    if key and is_table(node) and _is_of_schedules(key):
        return _read_whole(node, key, path, sources)
    if is_table(node):
        table = node if is_stored(node) else _read(node, key, path, sources)
        is_a_list_of_levels = key[:1] == ("grid",) and not any(isinstance(part, int) for part in key)
        return by_position(table) if is_a_list_of_levels else table
    return {name: _with_tables(value, (*key, name), path, sources) for name, value in node.items()}


def _extend(table: Table, path: Path, sources: Sources, above: tuple[Path, ...], key: str) -> Table:
    name = table.pop("extends", None)
    if name is None:
        return {}
    if not isinstance(name, str):
        raise InputError(f"{path}: {key}: must be a name or a path, in quotes")
    parent = locate(name, path.parent, f"{path}: {key}: ")
    if parent.resolve() in above or len(above) > DEEPEST:
        raise InputError(f"{path}: {key}: '{name}' leads back to this file")
    return read_scenario(parent, sources, above)


def read_scenario(path: Path, sources: Sources, above: tuple[Path, ...] = ()) -> Table:
    """The file's table, with everything that it extends and every table that it names folded in."""
    above, written = (*above, path.resolve()), read_toml(path)
    sources.tables.append((path, written))
    version = written.get("format", FORMAT)
    if version != FORMAT:
        raise InputError(f"{path}: format: this simtest reads format {FORMAT}, not {version!r}; try upgrading it")
    table = _with_tables(written, (), path, sources)
    data = [table["data"]] if isinstance(table.get("data"), str) else table.get("data")
    if isinstance(data, list):
        table["data"] = [str(bundle.beside(path, str(name)).resolve()) for name in data]
    inherited = _extend(table, path, sources, above, "extends")
    cases = table["cases"] if isinstance(table.get("cases"), dict) else {}
    for name, case in cases.items():
        if isinstance(case, dict) and "extends" in case:
            parent = _extend(case, path, sources, above, f"cases.{name}.extends")
            fishery = {key: value for key, value in parent.items() if key in PER_CASE or key not in Study.model_fields}
            # What this file says holds in every case, whatever the case extends.
            own = {key: value for key, value in table.items() if key in PER_CASE or key not in Study.model_fields}
            cases[name] = {"whole": merged(merged(fishery, own), case)}
    return merged(inherited, table)
