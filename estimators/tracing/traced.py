"""A template filled with JAX arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from estimators.tracing.template import Free, Given


def _free_places(node: Any) -> Iterator[Free]:
    if isinstance(node, Free):
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _free_places(child)


class Traced(Mapping[Any, Any]):
    """It reads like the description that it came from."""

    def __init__(self, template: Mapping[Any, Any], free: Mapping[int, Array], constants: Array) -> None:
        self._template, self._free, self._constants = template, free, constants

    @classmethod
    def of(cls, template: Mapping[str, Any], x: Array, constants: Array) -> "Traced":
        # One split differentiates to one concatenation, where many slices would give a long sum.
        starts = sorted({place.start for place in _free_places(template) if place.size != 0})
        pieces = jnp.split(x, starts[1:]) if starts else []
        return cls(template, dict(zip(starts, pieces, strict=True)), constants)

    def _fill(self, node: Any) -> Any:
        if isinstance(node, Given):
            return lax.slice(self._constants, (node.start,), (node.span.stop,)).reshape(node.shape)
        if isinstance(node, Free):
            part = jnp.zeros(0) if node.size == 0 else self._free[node.start]
            part = part.reshape(()) if node.size is None else part
            return jnp.exp(part) if node.log else part
        if isinstance(node, dict):
            return Traced(node, self._free, self._constants)
        return [self._fill(item) for item in node] if isinstance(node, list) else node

    def __getitem__(self, key: Any) -> Any:
        return self._fill(self._template[key])

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self._template:
            raise AttributeError(key)
        return self[key]

    def __contains__(self, key: object) -> bool:
        return key in self._template

    def __iter__(self) -> Iterator[Any]:
        return iter(self._template)

    def __len__(self) -> int:
        return len(self._template)
