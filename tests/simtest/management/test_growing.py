"""A model of fewer years, inside the one that is compiled for the whole loop, is the model itself."""

import pytest

from estimators.compiling.hosting import Whole
from estimators.spec.observations import observe
from estimators.spec.window import with_more_years
from simtest.management.batches import Setting, continuation, fullest
from simtest.operating.future.records import Records
from tests.estimators.compiling.test_masks import assert_hosted_is_alone
from tests.helpers import EVERY_FEATURE, SMALL, case
from tests.simtest.management.helpers import sampled

WINDOWS = """
stock.recruitment.autocorrelation = 0.3
estimators.bam.stock.recruitment.deviations = { years = "1993-2000", late = { years = "1999-2000" } }
"""
LINE = "fleets.line = { selectivity = { form = 'logistic', a50 = 4, slope = 1 }, f = 0.02, landings = { unit = 't', cv = 0.1 } }"


def assert_hosted_alike(one, catches, monkeypatch):
    records = Records(fullest(continuation(Setting(one.truth, one.loop.management), "base"), one.loop.management))
    longest, spec = (with_more_years(one.estimators["bam"], count) for count in (20, len(catches)))
    whole = Whole(longest, observe(longest, records.until(longest.years[-1])))
    assert_hosted_is_alone(spec, observe(spec, sampled(one, catches)), whole, monkeypatch)


def test_windows_grow_and_keep_their_distance_from_the_last_year():
    longer = with_more_years(case(WINDOWS, SMALL).estimators["bam"], 5)
    assert (longer.years[-1], longer.deviation_years[0], longer.deviation_years[-1]) == (2007, 1993, 2005)
    assert longer.stock.recruitment.deviations.late.years == (2004, 2005)


def test_closed_years_have_no_fishing_and_those_after_the_last_deviation_have_mean_recruitment(monkeypatch):
    assert_hosted_alike(case(WINDOWS + LINE, SMALL), (100, 0, 0), monkeypatch)


@pytest.mark.slow
def test_every_feature_is_hosted(monkeypatch):
    assert_hosted_alike(case("", EVERY_FEATURE), (100, 0, 100), monkeypatch)
