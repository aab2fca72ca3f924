"""SCALE: statistical catch at length, with selectivity at length estimated in blocks."""

from collections.abc import Callable

from estimators.likelihoods.term import Term
from estimators.likelihoods.weighted_sums import scale_index
from estimators.models import assembly, outputs
from estimators.population.at_length import AtLength
from estimators.tracing.traced import Traced


def evaluate(model: Traced, paper_index: Callable[..., Term] = scale_index) -> assembly.Evaluation:
    population = AtLength(model)
    score = assembly.weighted_sum(paper_index) if model.objective == "paper" else assembly.likelihood
    terms, predictions = assembly.fit_to_data(population, score)
    terms |= assembly.recruitment_terms(model)
    terms |= assembly.apical_f_terms(population) | assembly.prior_terms(model.layout)
    return outputs.evaluation(population, terms, predictions)
