"""The Length Tuned Model: SCALE with partial recruitment given, and an index of its own."""

from estimators.likelihoods.weighted_sums import ltm_index
from estimators.models import assembly, scale
from estimators.tracing.traced import Traced


def evaluate(model: Traced) -> assembly.Evaluation:
    return scale.evaluate(model, paper_index=ltm_index)
