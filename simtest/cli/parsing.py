"""Makes a Typer command from a public function's signature."""

import inspect
from collections.abc import Callable, Iterator
from inspect import Parameter
from pathlib import Path
from types import GenericAlias
from typing import Annotated, NamedTuple, get_args

import typer

from simtest.commands.declaring import Flag
from simtest.tables.paths import typed_path

Arguments = dict[str, object]


class Declared(NamedTuple):
    name: str
    flag: Flag
    default: object = None
    is_positional: bool = False

    @property
    def is_a_switch(self) -> bool:
        return self.flag.typed_as is bool

    @property
    def typed_name(self) -> str:
        return f"--{'no-' * self.flag.turns_off}{self.name.replace('_', '-')}"


def _flags_in(annotation: object) -> list[Flag]:
    return [each for each in getattr(annotation, "__metadata__", ()) if isinstance(each, Flag)]


def declared_by(function: Callable[..., object]) -> Iterator[Declared]:
    for name, given in inspect.signature(function).parameters.items():
        if given.kind is Parameter.VAR_KEYWORD:
            (options,) = get_args(given.annotation)
            for key, annotation in options.__annotations__.items():
                yield from (Declared(key, flag) for flag in _flags_in(annotation))
        else:
            is_positional = given.kind is not Parameter.KEYWORD_ONLY
            yield from (Declared(name, flag, given.default, is_positional) for flag in _flags_in(given.annotation))


def _for_typer(declared: Declared) -> Parameter:
    flag, default = declared.flag, False if declared.is_a_switch else declared.default
    help_ = f"{flag.help} Repeats." if flag.repeats and not declared.is_positional else flag.help
    shows_default = isinstance(default, float)
    how: object
    if declared.is_positional:
        how = typer.Argument(metavar=flag.metavar, help=help_, show_default=False)
    else:
        how = typer.Option(
            declared.typed_name,
            metavar=flag.metavar,
            help=help_,
            rich_help_panel=flag.panel,
            show_default=shows_default,
        )
    kind = GenericAlias(list, flag.typed_as) if flag.repeats else flag.typed_as
    return Parameter(declared.name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, how])


def _given(declared: list[Declared], typed: Arguments) -> Arguments:
    """The arguments that were typed, as the function takes them."""
    given = {}
    for name, flag, _, _ in declared:
        value = typed[name]
        if value is None or value is False or value == []:
            continue
        value = flag.read(value) if flag.read else value
        value = typed_path(value) if isinstance(value, Path) else value
        given[name] = False if flag.turns_off else value
    return given


def add_command(
    app: typer.Typer, name: str, function: Callable[..., object], act: Callable[..., None], **switches: str
) -> None:
    """`act` is called with `function`'s arguments. `switches` are the command's own, each with its help."""
    declared = [
        *declared_by(function),
        *(Declared(key, Flag(help_, typed_as=bool)) for key, help_ in switches.items()),
    ]

    def command(**typed: object) -> None:
        act(**_given(declared, typed))

    parameters = [_for_typer(each) for each in declared]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    command.__dict__["__signature__"] = inspect.Signature(parameters)
    summary = (function.__doc__ or "").partition("\n\n")[0]
    app.command(name, help=summary)(command)
