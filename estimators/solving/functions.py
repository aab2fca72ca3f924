"""The functions of a model that are compiled. Each returns arrays, and notes on what they hold."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from estimators.models import aspm, bam, ltm, scale, tagging
from estimators.models.assembly import Evaluation
from estimators.tracing.traced import Traced

MODELS: dict[str, Callable[[Traced], Evaluation]] = {
    "bam": bam.evaluate,
    "aspm": aspm.evaluate,
    "scale": scale.evaluate,
    "ltm": ltm.evaluate,
    "tagging": tagging.evaluate,
}
Template = dict[str, Any]


def _evaluate(template: Template, x: Array, constants: Array) -> Evaluation:
    return MODELS[template["model"]](Traced(template, x, constants))


def _objective(x: Array, template: Template, constants: Array) -> tuple[Array, list[Array]]:
    evaluation = _evaluate(template, x, constants)
    return jnp.asarray(sum(term.value for term in evaluation.terms.values())), evaluation.predictions


def gradient(template: Template, x: Array, constants: Array) -> tuple[Array, None]:
    """The objective, its gradient, then the predictions of the yearly series, which starting values use."""
    (value, predictions), slope = jax.value_and_grad(_objective, has_aux=True)(x, template, constants)
    return jnp.concatenate([value[None], slope, *(part for part in predictions if part.ndim == 1)]), None


def information(template: Template, x: Array, constants: Array) -> tuple[Array, None]:
    def scaled(x: Array) -> Array:
        return jnp.concatenate([term.scaled.ravel() for term in _evaluate(template, x, constants).terms.values()])

    jacobian = jax.jacfwd(scaled)(x)
    return jacobian.T @ jacobian, None


def hessian(template: Template, x: Array, constants: Array) -> tuple[Array, None]:
    return jax.hessian(lambda x: _objective(x, template, constants)[0])(x), None


def report(template: Template, x: Array, constants: Array) -> tuple[tuple[Array, Array], list[Any]]:
    """The reported quantities with their Jacobian, and their labels."""
    labels = []

    def quantities(x: Array) -> tuple[Array, Array]:
        parts = _evaluate(template, x, constants).reported()
        labels.extend(tuple(label) for part_labels, _ in parts for label in part_labels)
        values = jnp.concatenate([values for _, values in parts])
        return values, values

    jacobian, values = jax.jacfwd(quantities, has_aux=True)(x)
    return (values, jacobian), labels


def details(template: Template, x: Array, constants: Array) -> tuple[tuple[Any, ...], list[str]]:
    """The objective's components, every prediction, and the population's state."""
    evaluation = _evaluate(template, x, constants)
    components = jnp.stack([term.value for term in evaluation.terms.values()])
    return (components, evaluation.predictions, evaluation.details()), list(evaluation.terms)
