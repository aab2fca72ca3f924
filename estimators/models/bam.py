"""The Beaufort Assessment Model: statistical catch at age."""

from estimators.models import assembly, outputs
from estimators.population.at_age import AtAge
from estimators.tracing.traced import Traced


def evaluate(model: Traced) -> assembly.Evaluation:
    population = AtAge(model)
    terms, predictions = assembly.fit_to_data(population)
    terms |= assembly.recruitment_terms(model) | assembly.initial_age_terms(model)
    terms |= assembly.apical_f_terms(population) | assembly.prior_terms(model.layout)
    return outputs.evaluation(population, terms, predictions)
