"""Fills a template's places with JAX arrays."""

import functools
import itertools
from dataclasses import fields

import jax
import jax.numpy as jnp
from jax import Array, lax

from estimators.compiling.arrays import PYTREES, static_fields
from estimators.compiling.model import Template
from estimators.compiling.places import Free, Given


def _register(kind: type) -> None:
    static = static_fields(kind)
    jax.tree_util.register_dataclass(kind, [field.name for field in fields(kind) if field.name not in static], static)


for _kind in PYTREES:
    _register(_kind)


def filled(template: Template, x: Array, constants: Array, random: Array | None = None) -> Template:
    """`random` stands for the random effects of `x`. Derivatives by it alone then skip all that they do not reach."""
    starts = sorted({place.start for place in jax.tree.leaves(template) if isinstance(place, Free) and place.size != 0})
    # One split differentiates to one concatenation, where many slices would give a long sum.
    pieces = dict(zip(starts, jnp.split(x, starts[1:]), strict=False))
    if random is not None and template.random:
        blocks = template.random.blocks
        ends = list(itertools.accumulate(map(len, blocks)))
        pieces |= {block.start: piece for block, piece in zip(blocks, jnp.split(random, ends[:-1]), strict=True)}

    @functools.cache
    def fill(place: Given | Free) -> Array:
        if isinstance(place, Given):
            return lax.slice(constants, (place.start,), (place.span.stop,)).reshape(place.shape)
        if place.size == 0:
            return jnp.zeros(0)
        piece = pieces[place.start].reshape(()) if place.size is None else pieces[place.start]
        return jnp.exp(piece) if place.log else piece

    return jax.tree.map(fill, template)
