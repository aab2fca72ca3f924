"""The command line that repeats a library call, for a report's methods."""

from typing import Any


def as_flags(**options: Any) -> list[str]:
    flags = []
    for name, given in options.items():
        if name == "noise":
            name, given = "no_noise", not given
        elif name == "values" and given is not None:
            given = ",".join(map(str, given))
        elif isinstance(given, dict):
            given = [f"{key}={value}" for key, value in given.items()]
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and value is not False:
                flags += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return flags
