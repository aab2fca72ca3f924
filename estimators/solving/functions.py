"""The functions of a model that are compiled. Each returns arrays, and notes on what they hold."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from estimators.compiling.compiler import Notes
from estimators.compiling.directions import as_matrix
from estimators.compiling.filling import filled
from estimators.compiling.model import StockModel, TaggingModel, Template
from estimators.compiling.places import span_of
from estimators.models import aspm, bam, ltm, scale, tagging
from estimators.models.outputs import Evaluation, State
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.parameter import Label

STOCK_MODELS: dict[str, Callable[[StockModel], Evaluation]] = {
    "bam": bam.evaluate,
    "aspm": aspm.evaluate,
    "scale": scale.evaluate,
    "ltm": ltm.evaluate,
}


class Workings(NamedTuple):
    components: Array  # of the objective
    predictions: list[Array]
    state: State | None


def evaluate(template: Template, x: Array, constants: Array, random: Array | None = None) -> Evaluation:
    model = filled(template, x, constants, random)
    if isinstance(model, TaggingModel):
        return tagging.evaluate(model)
    assert isinstance(model, StockModel)
    return STOCK_MODELS[model.name](model)


def _objective(
    x: Array, template: Template, constants: Array, random: Array | None = None
) -> tuple[Array, list[Array]]:
    evaluation = evaluate(template, x, constants, random)
    return jnp.asarray(sum(term.value for term in evaluation.terms.values())), evaluation.predictions


def gradient(template: Template, x: Array, constants: Array) -> tuple[Array, Notes]:
    """The objective, its gradient, then the predictions of the yearly series, which starting values use."""
    (value, predictions), slope = jax.value_and_grad(_objective, has_aux=True)(x, template, constants)
    return jnp.concatenate([value[None], slope, *(part for part in predictions if part.ndim == 1)]), Notes()


def jacobian(template: Template, x: Array, constants: Array) -> tuple[tuple[Array, Array], Notes]:
    """Of the predictions on a scale of unit variance: the terms that the notes list, then the compositions.

    Those have most of the rows, and only steer the solver, so single precision will do. Catches are too precise for it.
    """
    sizes: dict[str, int] = {}

    def scaled(x: Array) -> tuple[Array, Array]:
        terms = {name: term.scaled.ravel() for name, term in evaluate(template, x, constants).terms.items()}
        compositions = [terms.pop(name).astype(jnp.float32) for name in list(terms) if name.endswith(COMPOSITIONS)]
        sizes.update({name: len(rows) for name, rows in terms.items()})
        return jnp.concatenate(list(terms.values())), jnp.concatenate(compositions or [jnp.zeros(0, jnp.float32)])

    matrices = as_matrix(jax.linearize(scaled, x)[1], len(x))
    return matrices, Notes(terms=tuple(sizes), term_sizes=tuple(sizes.values()))


def hessian(template: Template, x: Array, constants: Array) -> tuple[Array, Notes]:
    _, times_hessian = jax.linearize(jax.grad(lambda x: _objective(x, template, constants)[0]), x)
    return as_matrix(times_hessian, len(x)), Notes()


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, by Gauss–Jordan, which keeps calls to LAPACK out of the cached code."""

    def eliminate(place: Array, matrix: Array) -> Array:
        unit = (jnp.arange(len(matrix)) == place).astype(float)
        row, column = matrix[place], matrix[:, place]
        return matrix - jnp.outer(column - unit, row + unit) / row[place]

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix)


def determinant(template: Template, x: Array, constants: Array) -> tuple[Array, Notes]:
    """With H the Hessian in the random effects: the gradient of ½·log det H, then the Hessian's columns for them.

    That gradient is one reverse pass through H, from ½·H⁻¹.
    """
    assert template.random is not None
    blocks, counted = template.random.blocks, constants[span_of(template.random.counted)]

    def columns(x: Array) -> tuple[Array, Array]:
        def slopes(random: Array) -> tuple[Array, Array]:
            return jax.grad(lambda random, x: _objective(x, template, constants, random)[0], (0, 1))(random, x)

        _, times_hessian = jax.linearize(slopes, jnp.concatenate([x[block.start : block.stop] for block in blocks]))
        return as_matrix(times_hessian, len(counted))

    own, pull_back, found = jax.vjp(columns, x, has_aux=True)
    both = jnp.outer(counted, counted)
    (slope,) = pull_back(_inverse(own * both + jnp.diag(1 - counted)) * both / 2)
    first = 0
    for block in blocks:
        found, first = found.at[block.start : block.stop].set(own[first : first + len(block)]), first + len(block)
    return jnp.column_stack([slope, found]), Notes()


def report(template: Template, x: Array, constants: Array) -> tuple[Array, Notes]:
    """A row for each reported quantity, with its value and then its gradient."""
    labels: list[Label] = []

    def quantities(x: Array) -> Array:
        parts = evaluate(template, x, constants).reported()
        labels.extend(label for part_labels, _ in parts for label in part_labels)
        return jnp.concatenate([values for _, values in parts])

    values, derivative = jax.linearize(quantities, x)
    return jnp.column_stack([values, as_matrix(derivative, len(x))]), Notes(labels=tuple(labels))


def outlook(template: Template, x: Array, constants: Array) -> tuple[tuple[Array, dict[str, Array]], Notes]:
    """All that advice needs: the reported values without their gradients, and the outset of a projection."""
    evaluation = evaluate(template, x, constants)
    parts, state = evaluation.reported(), evaluation.state()
    assert state is not None
    labels = tuple(label for own, _ in parts for label in own)
    return (jnp.concatenate([values for _, values in parts]), state.outset), Notes(labels=labels)


def workings(template: Template, x: Array, constants: Array) -> tuple[Workings, Notes]:
    evaluation = evaluate(template, x, constants)
    components = jnp.stack([term.value for term in evaluation.terms.values()])
    return Workings(components, evaluation.predictions, evaluation.state()), Notes(terms=tuple(evaluation.terms))
