import numpy as np
import polars as pl
import pytest

from simtest.metrics.contrasts import paired


def errors(seed, replicates=100):
    """Two levels of two factors. The shared part is twenty times the part that differs."""
    generator = np.random.default_rng(seed)
    shared = generator.normal(0, 0.2, replicates)
    return pl.concat(
        pl.DataFrame(
            {
                "replicate": range(replicates),
                "relative": shared + generator.normal(0.03 * a + 0.5 * b, 0.01, replicates),
            }
        ).with_columns(a=a, b=b, quantity=pl.lit("ssb"))
        for a in (0, 1)
        for b in (0, 1)
    )


def test_an_effects_monte_carlo_error_is_its_spread_over_repeated_studies():
    found = pl.concat(paired(errors(seed), "a", 0, by=["quantity"], over=["b"]) for seed in range(200))
    assert found["error"].mean() == pytest.approx(0.03, abs=3e-4)
    assert found["error_mcse"].mean() == pytest.approx(found["error"].std(), rel=0.15)
    assert found["error_mcse"].mean() == pytest.approx(1.2533 * 0.01 / 10, rel=0.1)


def test_a_replicate_counts_only_where_both_sides_have_it():
    table = pl.DataFrame(
        {"side": [*"aaabb"], "replicate": [1, 2, 3, 2, 3], "relative": [9.0, 0.1, -0.4, 0.3, 0.1], "quantity": "ssb"}
    )
    found = paired(table, "side", "a", by=["quantity"]).row(0, named=True)
    assert (found["n"], found["error"], found["size"], found["closer"]) == pytest.approx((2, 0.35, -0.05, 0.5))
