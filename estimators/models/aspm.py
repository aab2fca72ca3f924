"""The age-structured production model: BAM's population, without deviations or compositions."""

from estimators.models import assembly, outputs
from estimators.population.at_age import AtAge
from estimators.tracing.traced import Traced


def evaluate(model: Traced) -> assembly.Evaluation:
    population = AtAge(model)
    terms, predictions = assembly.fit_to_data(population)
    terms |= assembly.apical_f_terms(population) | assembly.prior_terms(model.layout)
    return outputs.evaluation(population, terms, predictions)
