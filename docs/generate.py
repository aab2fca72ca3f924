"""Writes the reference of scenario keys, and the JSON Schema, from the schema's classes."""

import json
import re
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic.json_schema import models_json_schema

from estimators.spec.assessment import Method
from estimators.spec.base import TruthOnly
from estimators.spec.parameter import Parameter, Role
from simtest.scenario.management import Management, Procedure
from simtest.scenario.schema import Outside, Study
from simtest.scenario.truth import Truth

ROOT = Path(__file__).parents[1]
TOPS = {Study: "The study", Truth: "The fishery", Method: "A built-in estimator", Outside: "An outside estimator"}
INTRODUCTION = """# Scenario keys

Generated from the schema by `make reference`. [Scenario files](scenarios.md) explains spans, series, tables in
files and overriding. The first two tables hold the top-level keys; the next two, those of `[estimators.NAME]`.

- **Truth** marks a key that only the operating model reads. No estimator is told it.
- A [parameter](#parameter) can be estimated. Its row gives the quantity that it is reported as, and its default
  bounds. A is the last age, and L the last length bin.
"""
FILE = {
    "type": "object",
    "properties": {"file": {"type": "string"}, "column": {"type": "string"}},
    "required": ["file"],
    "additionalProperties": False,
}


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def _title(section: type[BaseModel]) -> str:
    return TOPS.get(section) or re.sub(r"(?<=.)([A-Z])", r" \1", section.__name__).capitalize()


def _words(annotation: Any) -> Iterator[str]:
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"`{json.dumps(word)}`" for word in typing.get_args(annotation))
    elif typing.get_origin(annotation) is not typing.Annotated:
        yield from (word for argument in typing.get_args(annotation) for word in _words(argument))
    else:
        yield from _words(typing.get_args(annotation)[0])


def _default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required():
        return "required"
    if isinstance(value, Parameter):
        value = value.value
    return f"`{json.dumps(value)}`" if isinstance(value, bool | int | float | str) else ""


def _meaning(field: FieldInfo) -> str:
    parts = ["**Truth.**"] if TruthOnly in field.metadata else []
    parts.append(" ".join((field.description or "").split()))
    sections = [section for section in dict.fromkeys(_sections(field.annotation)) if section is not Parameter]
    takes = [
        *dict.fromkeys(_words(field.annotation)),
        *(f"[{_title(each).lower()}](#{_title(each).lower().replace(' ', '-')})" for each in sections),
    ]
    parts += [f"Takes {', '.join(takes)}."] if takes else []
    for role in (item for item in field.metadata if isinstance(item, Role)):
        unit = {"age": " × A", "length": " × L", "per length": " / L", None: ""}[role.unit]
        parts.append(f"Parameter `{role.quantity}`, {role.bounds[0]:g} to {role.bounds[1]:g}{unit}.")
    return " ".join(parts).strip()


def keys_page() -> str:
    sections: list[type[BaseModel]] = [*TOPS, Parameter, Management, Procedure]
    text = INTRODUCTION
    for section in sections:
        text += (
            f"\n## {_title(section)}\n\n{' '.join((section.__doc__ or '').split())}\n"
            "\n| key | default | meaning |\n|---|---|---|\n"
        )
        for name, field in section.model_fields.items():
            text += f"| `{name}` | {_default(field)} | {_meaning(field)} |\n"
            sections += [each for each in dict.fromkeys(_sections(field.annotation)) if each not in sections]
    return text


def _as_written(node: Any) -> Any:
    """A file may inherit any key, remove one with `false`, or take its numbers from a table."""
    if isinstance(node, list):
        return [_as_written(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "oneOf" in node:
        node["anyOf"] = node.pop("oneOf")
    written = {
        key: _as_written(value)
        for key, value in node.items()
        if key not in ("required", "discriminator", "default", "properties")
    }

    def loosely(schema: dict[str, Any]) -> dict[str, Any]:
        described = {"description": schema.pop("description")} if "description" in schema else {}
        schema.pop("title", None)
        return described | {"anyOf": [schema, {"type": "boolean"}, {"$ref": "#/$defs/File"}]}

    if "properties" in node:
        written["properties"] = {name: loosely(_as_written(schema)) for name, schema in node["properties"].items()}
    if isinstance(node.get("additionalProperties"), dict):
        written["additionalProperties"] = loosely(written["additionalProperties"])
    return written


def json_schema() -> str:
    _, schema = models_json_schema([(section, "validation") for section in (*TOPS, Management, Procedure)])
    known = _as_written(schema)["$defs"]
    study, truth, method, outside = (known.pop(section.__name__)["properties"] for section in TOPS)
    known["Parameter"] = {"anyOf": [{"type": "number"}, known["Parameter"]]}
    known |= {f"Fishery.{name}": entry for name, entry in truth.items()} | {"File": FILE}
    fishery = {name: {"$ref": f"#/$defs/Fishery.{name}"} for name in truth}
    estimator = {"type": "object", "properties": fishery | method | outside, "additionalProperties": False}
    study["estimators"] = {"type": "object", "additionalProperties": {"anyOf": [estimator, {"const": False}]}}
    procedure = {"anyOf": [{"$ref": "#/$defs/Procedure"}, {"const": False}]}
    study["management"] = {"$ref": "#/$defs/Management"}
    study["procedures"] = {"type": "object", "additionalProperties": procedure}
    top = {"type": "object", "properties": study | fishery, "additionalProperties": False}
    about = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "simtest scenario, format 1"}
    return json.dumps(about | top | {"$defs": known}, ensure_ascii=False, separators=(",", ":")) + "\n"


GENERATED = {"docs/scenario-keys.md": keys_page, "scenarios/schema.json": json_schema}

if __name__ == "__main__":
    for name, generate in GENERATED.items():
        (ROOT / name).write_text(generate(), encoding="utf-8")
