from typing import NamedTuple

from jaxtyping import Array, Scalar


class Term(NamedTuple):
    """A component of the objective.

    `scaled` holds its predictions on a scale of unit variance. With J their Jacobian, JᵀJ is the
    component's information, which steers the solver. It never enters an estimate or a standard error.
    """

    value: Scalar
    scaled: Array
