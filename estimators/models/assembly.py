"""The pieces that the models' objectives are assembled from."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jaxtyping import Array

from estimators.compiling.data import AgeComposition, Composition, Index, LengthComposition, Removals, Sampled
from estimators.compiling.model import Priors
from estimators.compiling.stock import Initial, Recruitment
from estimators.likelihoods import compositions, penalties, weighted_sums
from estimators.likelihoods.lognormal import lognormal
from estimators.likelihoods.priors import PRIORS
from estimators.likelihoods.term import Term
from estimators.population.base import Population
from estimators.population.rows import as_shares, spread
from estimators.processes import fishing, recruitment
from estimators.processes.catchability import catchability

Terms = dict[str, Term]
Misfit = Callable[[Population, Sampled, Array], Term]
IndexMisfit = Callable[[Sampled, Array, Array], Term]


def _as_aged(by_true_age: Array, series: AgeComposition, ageing_error: Array | None) -> Array:
    read = by_true_age @ ageing_error if series.ageing_error and ageing_error is not None else by_true_age
    bins = series.bin_count
    if bins == read.shape[1]:
        return read
    in_last_bin = read[:, bins - 1 : bins] if series.drop_older else read[:, bins - 1 :]
    return jnp.concatenate([read[:, : bins - 1], in_last_bin.sum(axis=1, keepdims=True)], axis=1)


def _proportions(population: Population, series: Composition) -> Array:
    proportions = population.sampled(series)
    if isinstance(series, AgeComposition):
        proportions = _as_aged(proportions, series, population.stock.ageing_error)
    if isinstance(series, LengthComposition) and series.first_bin:
        proportions = as_shares(proportions[:, series.first_bin :])
    if series.grouping is not None:
        proportions = proportions @ series.grouping
    return proportions if series.pooling is None else series.pooling @ proportions


def predict(population: Population, series: Sampled) -> Array:
    if isinstance(series, Composition):
        return _proportions(population, series)
    if isinstance(series, Index):
        return catchability(series, population.depletion_from) * population.abundance(series)
    assert isinstance(series, Removals)
    dead = spread(population.removals[series.gear], series.rows)
    return dead if series.reported_per_dead is None else dead * series.reported_per_dead


def likelihood(population: Population, series: Sampled, predicted: Array) -> Term:
    if not isinstance(series, Composition):
        return lognormal(series, predicted)
    if series.likelihood == "dirichlet_multinomial" and series.theta is not None:
        return compositions.dirichlet_multinomial(series, predicted, series.theta)
    if series.likelihood == "robust_multinomial":
        return compositions.robust_multinomial(series, predicted, population.model.easing.warming_up)
    return compositions.multinomial(series, predicted)


def weighted_sum(of_an_index: IndexMisfit) -> Misfit:
    """The misfit of the SCALE and LTM papers, which differ only in that of an index."""

    def misfit(population: Population, series: Sampled, predicted: Array) -> Term:
        if isinstance(series, Index):
            return of_an_index(series, population.abundance(series), catchability(series, population.depletion_from))
        if isinstance(series, Composition):
            return weighted_sums.length_frequencies(series, predicted)
        unit = population.model.fleets[series.gear].unit
        return weighted_sums.log_squares(series, predicted, unit.size if unit.weighed else 1.0)

    return misfit


def fit_to_data(population: Population, misfit: Misfit = likelihood) -> tuple[Terms, list[Array]]:
    """A term for each series, and one for each random walk in catchability."""
    terms, predictions = {}, []
    for series in population.model.series:
        name = population.model.gears[series.gear].name
        predictions.append(predict(population, series))
        term = misfit(population, series, predictions[-1])
        if series.multiplier is not None:
            term = Term(term.value * series.multiplier, term.scaled * jnp.sqrt(series.multiplier))
        terms[f"{name}.{series.kind}"] = term
        if isinstance(series, Index) and series.catchability.random_walk:
            terms[f"{name}.random_walk"] = penalties.random_walk_penalty(series.catchability.random_walk)
    return terms, predictions


def recruitment_terms(given: Recruitment) -> Terms:
    if given.deviations is None:
        return {}
    terms, deviations = {}, recruitment.deviations(given.deviations)
    centre = -(given.sigma**2) / 2 if given.deviations.shifted else 0.0
    for penalty in given.deviations.penalties:
        if penalty.squares:
            terms[penalty.name] = weighted_sums.sum_of_squares(deviations * penalty.counted, penalty.weight)
        else:
            terms[penalty.name] = penalties.recruitment_penalty(deviations, given, centre, penalty)
    return terms


def initial_age_terms(initial: Initial) -> Terms:
    if initial.deviations is None:
        return {}
    return {"initial_ages": weighted_sums.sum_of_squares(initial.deviations.values, initial.deviations.weight)}


def prior_terms(by_form: Sequence[Priors], mean_f: Callable[[int], Array] | None = None) -> Terms:
    parts = []
    for priors in by_form:
        of_fleets = map(mean_f, priors.fleets) if mean_f else ()
        each = PRIORS[priors.form](jnp.stack([*priors.parameters, *of_fleets]), priors.centre, priors.sd)
        parts.append(Term(jnp.sum(jnp.where(priors.counted > 0, each.value, 0.0)), each.scaled * priors.counted))
    if not parts:
        return {}
    values, scaled = zip(*parts, strict=True)
    return {"priors": Term(jnp.stack(values).sum(), jnp.concatenate(scaled))}


def restraints(population: Population) -> Terms:
    """The penalty on very high F, and the priors."""
    model, terms = population.model, {}
    if model.apical_f_penalty is not None:
        terms["apical_f"] = penalties.apical_f_penalty(population.apical_f, model.apical_f_penalty)
    return terms | prior_terms(model.priors, lambda fleet: fishing.mean_f(model.fishing, model.fleets[fleet]))
