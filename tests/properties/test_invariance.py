"""The order of a table, the names of fleets, the calendar and the units change no result."""

import re
import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from estimators.spec.fleet import KG_IN
from simtest.scenario.load import load
from tests.helpers import EVERY_FEATURE, SMALL, case, data_of, fit_all, simulate, small

FEATURES, PLAIN = (Path(path).read_text(encoding="utf-8") for path in (EVERY_FEATURE, SMALL))
KEY = ["quantity", "fleet", "year"]
WEIGHED = ["ssb", "biomass", "msy", "ssb_msy", "b0", "ssb0", "msst", "ssb_f30", "ssb_f40", "yield_f30", "yield_f40"]
WEIGHED += ["exploitable_biomass"]
names = st.text("abcXYZ019_- é", min_size=1, max_size=8).filter(lambda name: name == name.strip())


def shuffled(table, random):
    table = table[random.sample(range(len(table)), len(table))]
    return table.select(random.sample(table.columns, table.width))


@given(st.randoms(use_true_random=False), st.booleans())
@settings(max_examples=25)
def test_the_order_of_data_does_not_matter(random, wide):
    data = simulate(case("", SMALL)).data
    tables = {"long": data.drop("case", "replicate")}
    if wide:
        ages = data.filter(kind="age_comp").with_columns(pl.col("bin").cast(int))
        yearly = data.filter(pl.col("bin").is_null())
        tables = {
            "ages": ages.pivot("bin", index=["year", "n"], values="value"),
            "series": yearly.pivot("fleet", index="year", values="value"),
        }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            shuffled(table, random).write_csv(Path(folder, f"{name}.csv"))
        read, _ = data_of(SMALL, *Path(folder).iterdir())
    assert_frame_equal(read, data, check_row_order=False)


@given(st.randoms(use_true_random=False))
@settings(max_examples=25)
def test_the_order_of_a_scenarios_tables_does_not_matter(random):
    years, ages = range(1991, 2003), range(1, 7)
    weights = [[age / 7 + row / 50 for age in ages] for row in range(12)]
    misread = [[0.75 * (age == read) + 0.25 * (min(age + 1, 6) == read) for read in ages] for age in ages]
    f, maturity = [0.1 + row / 30 for row in range(12)], [age / 6 for age in ages]
    tables = {
        "stock.weight": (weights, {"year": years} | dict(zip(map(str, ages), zip(*weights, strict=True), strict=True))),
        "stock.ageing_error": (
            misread,
            {"age": ages} | dict(zip(map(str, ages), zip(*misread, strict=True), strict=True)),
        ),
        "stock.maturity": (maturity, {"age": ages, "mature": maturity}),
        "fleets.seine.f": (f, {"year": years, "f": f}),
    }
    with tempfile.TemporaryDirectory() as folder:
        for key, (_, columns) in tables.items():
            shuffled(pl.DataFrame(columns), random).write_csv(Path(folder, f"{key}.csv"))
        path = small("\n".join(f"{key} = {{ file = '{key}.csv' }}" for key in tables), Path(folder, "small.toml"))
        (from_files,) = load(path).cases
    written_out = case("\n".join(f"{key} = {values}" for key, (values, _) in tables.items()), SMALL)
    for ours, theirs in zip(simulate(from_files), simulate(written_out), strict=True):
        assert_frame_equal(ours, theirs)


def renamed(text, new_names):
    for old, new in new_names.items():
        text = re.sub(rf"\[(fleets|surveys)\.{old}\]", rf'[\1."{new}"]', text)
        text = re.sub(rf'(?<=["\.]){old}(?=["@\.])', new, text).replace(f"{{ {old} =", f'{{ "{new}" =')
    return text


def shifted(text, years):
    return re.sub(r"\b(199\d|20[01]\d)\b", lambda year: str(int(year[0]) + years), text)


def restored(table, new_names, years):
    old_names = {new: old for old, new in new_names.items()}
    return table.with_columns(pl.col("fleet").replace(old_names), pl.col("year") - years)


@given(st.lists(names, min_size=3, max_size=3, unique_by=str.casefold), st.integers(-1990, 3000))
@settings(max_examples=20)
def test_names_and_the_calendar_do_not_change_the_truth(new, years):
    """Without noise, since draws are keyed by the fleet's name."""
    new_names = dict(zip(("hooks", "nets", "traps"), new, strict=True))
    before = simulate(case(FEATURES, None), noise=False)
    after = simulate(case(renamed(shifted(FEATURES, years), new_names), None), noise=False)
    for ours, theirs in zip(after, before, strict=True):
        assert_frame_equal(restored(ours, new_names, years), theirs, rel_tol=1e-9)


def usual_fit():
    one = case("", SMALL)
    data = simulate(one).data
    return data, fit_all(one.estimators["bam"], data)[0].estimates


@given(st.lists(names, min_size=2, max_size=2, unique_by=str.casefold), st.integers(-1990, 3000))
@settings(max_examples=3)
def test_names_and_the_calendar_do_not_change_a_fit(new, years):
    new_names, (data, expected) = dict(zip(("seine", "acoustic"), new, strict=True)), usual_fit()
    spec = case(renamed(shifted(PLAIN, years), new_names), None).estimators["bam"]
    (fit,) = fit_all(spec, data.with_columns(pl.col("fleet").replace(new_names), pl.col("year") + years))
    assert_frame_equal(restored(fit.estimates, new_names, years), expected, rel_tol=1e-7)


@given(st.sampled_from(sorted(KG_IN)), st.sampled_from(sorted(KG_IN)), st.integers(-8, 8))
@settings(max_examples=4)
def test_units_only_scale_a_fit(biomass, landings, index_power):
    data, expected = usual_fit()
    spec = case(f"units.biomass = '{biomass}'\nfleets.seine.landings.unit = '{landings}'", SMALL).estimators["bam"]
    of_data = {"landings": 1000 / KG_IN[landings], "index": 10.0**index_power}
    (fit,) = fit_all(spec, data.with_columns(pl.col("value") * pl.col("kind").replace_strict(of_data, default=1.0)))
    factors = dict.fromkeys(WEIGHED, 1000 / KG_IN[biomass]) | {"landings": of_data["landings"], "q": of_data["index"]}
    for column in ("estimate", "se"):
        back = fit.estimates[column] / fit.estimates["quantity"].replace_strict(factors, default=1.0)
        # The likelihood's small constant is BAM's, in the unit of the data.
        assert back.to_numpy() == pytest.approx(expected[column].to_numpy(), rel=1e-3, abs=1e-4, nan_ok=True)
