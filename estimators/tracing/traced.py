"""A template filled with JAX arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from estimators.tracing.template import Free, Given


class Traced(Mapping[Any, Any]):
    """It reads like the description that it came from."""

    def __init__(self, template: Mapping[Any, Any], free: Array, constants: Array) -> None:
        self._template, self._free, self._constants = template, free, constants

    def _fill(self, node: Any) -> Any:
        if isinstance(node, Given):
            return lax.slice(self._constants, (node.start,), (node.span.stop,)).reshape(node.shape)
        if isinstance(node, Free):
            part = lax.slice(self._free, (node.start,), (node.span.stop,))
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
