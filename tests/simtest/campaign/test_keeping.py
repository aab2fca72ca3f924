import polars as pl
import pytest

import simtest
from tests.helpers import write

LESS = 'extends = "li2021-c0"\nexpect = []\nkeep = { data = false, quantities = ["msy", "recruits"] }\n'


def test_a_run_that_keeps_less_has_the_same_numbers(c0_results, here):
    scenario, chosen = (
        write("less.toml", LESS),
        pl.col("quantity").is_in(["msy", "recruits"]) | pl.col("quantity").is_null(),
    )
    first = simtest.run(scenario, replicates=8, out="out", workers=0).fits
    less = simtest.run(scenario, replicates=20, out="out", workers=0)
    assert less.fits.filter(pl.col("replicate") <= 8).equals(first)
    assert not (here / "out/data.parquet").exists()
    assert less.data.equals(c0_results.data)
    assert less.estimates.equals(c0_results.estimates.filter(chosen))
    assert less.metrics.equals(c0_results.metrics.filter(chosen))
    assert len(less.truth) < len(c0_results.truth) / 3
    assert set(c0_results.notes.iter_rows()) < set(less.notes.iter_rows())
    checked = simtest.check(c0_results, against=less)
    assert (checked.passed, set(checked.table["detail"])) == (True, {"20 paired"})
    assert not simtest.check(less, against=c0_results).passed
    with pytest.raises(simtest.InputError, match=r"keep\.data was False"):
        simtest.run("li2021-c0", replicates=21, out="out", workers=0)
    assert (simtest.simulate(scenario, replicates=1, out="again").folder / "data.parquet").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'expect = []\nkeep.quantities = ["sbb"]',
            "less.toml: keep.quantities: the truth has no 'sbb'; did you mean 'ssb'",
        ),
        ('keep.quantities = ["r0"]', "is not stored; add it to keep.quantities"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(text, message, here):
    with pytest.raises(simtest.InputError, match=message):
        simtest.run(write("less.toml", f'extends = "li2021-c0"\n{text}'), workers=0)
