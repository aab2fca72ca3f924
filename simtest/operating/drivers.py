"""What drives the stock from outside: recruitment deviations, and each fleet's F or catch."""

import numpy as np

from estimators.spec.base import Floats, by_year
from simtest.operating.averages import geometric_mean, in_rows
from simtest.operating.streams import Streams
from simtest.operating.world import Variation
from simtest.scenario.truth import Truth


def recruitment_deviations(truth: Truth, variation: Variation, streams: Streams) -> Floats:
    window, sigma, rho = truth.deviation_years, variation.sigma, variation.autocorrelation
    deviations = np.zeros((len(streams.replicates), len(truth.years)))
    rules = truth.stock.recruitment.deviations
    if not rules:
        return deviations
    given = dict(zip(window, rules.values, strict=True)) if isinstance(rules.values, list) else rules.values or {}
    given = {} if rules.redraw and streams.noise else given
    draws = streams.normals("recruitment", len(truth.years))
    for year in window:
        row = truth.years.index(year)
        if year in given:
            deviations[:, row] = given[year]
        elif year == window[0]:
            deviations[:, row] = draws[:, row] * np.sqrt(sigma**2 / (1 - rho**2))
        elif streams.noise:
            deviations[:, row] = rho * deviations[:, row - 1] + draws[:, row] * sigma
    return deviations


def given_f(truth: Truth, streams: Streams) -> Floats:
    """F by replicate, year and fleet; zero for a fleet whose catches are given instead."""
    f = np.zeros((len(streams.replicates), len(truth.years), len(truth.fishing)))
    for column, (name, fleet) in enumerate(truth.fishing.items()):
        if fleet.f is None:
            continue
        years = truth.fishing_years(name)
        f[:, np.isin(truth.years, years), column] = by_year(fleet.f, years)
        if fleet.f_noise:
            noise = streams.normals(f"f/{name}", len(truth.years), fleet.f_noise.shared)
            f[:, :, column] *= np.exp(fleet.f_noise.sd * noise)
        for fill in fleet.fill:
            like = in_rows(f[:, :, column], np.isin(truth.years, fill.like))
            f[:, np.isin(truth.years, fill.years), column] = geometric_mean(like)[:, None]
    return f


def given_catches(truth: Truth) -> Floats:
    catches = np.zeros((len(truth.years), len(truth.fishing)))
    for column, (name, fleet) in enumerate(truth.fishing.items()):
        if fleet.catch is not None:
            years = truth.fishing_years(name)
            catches[np.isin(truth.years, years), column] = by_year(fleet.catch, years)
    return catches


def closed_years(truth: Truth, name: str) -> set[int]:
    """The years in which a fleet takes nothing. They are the same in every replicate."""
    column = list(truth.fishing).index(name)
    effort = given_f(truth, Streams(0, [1], noise=False))[0] + given_catches(truth)
    return {year for year, taken in zip(truth.years, effort[:, column], strict=True) if taken == 0}
