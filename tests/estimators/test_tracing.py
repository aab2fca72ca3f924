import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from estimators.tracing import cache
from estimators.tracing.directions import as_matrix
from tests.helpers import fit_all, scenario, simulate


def test_a_grid_over_values_compiles_once():
    cases = scenario(
        """
        [grid]
        "stock.natural_mortality" = [0.15, 0.2, 0.25, 0.3, 0.35]
        "stock.recruitment.steepness" = [0.6, 0.9]
        "estimators.aspm.surveys.survey1.index.weight" = [1, 2.5]
        """
    ).cases
    fits = fit_all(cases[0].estimators["aspm"], simulate(cases[0]).data)
    compiled = cache.compilations
    fits += [fit_all(one.estimators["aspm"], simulate(one).data)[0] for one in cases[1:]]
    assert cache.compilations == compiled
    assert len({round(fit.objective, 6) for fit in fits}) == 20


@pytest.mark.parametrize("size", [3, 100])
def test_directions_last_gives_jaxs_own_jacobian(size):
    def function(x):
        table = jnp.outer(x[:3], jnp.sin(x))
        _, running = jax.lax.scan(lambda carry, row: (carry * jnp.cos(row) + row[::-1],) * 2, x, table, reverse=True)
        picked = running.T[np.array([2, 0])] @ table.max(axis=1)
        return jnp.concatenate(
            [running.sum(axis=0), jnp.cumsum(jnp.where(x > 0.5, x, 0))[::2], picked, jnp.pad(table, 1).sum(axis=1)]
        )

    with cache.double_precision():
        x = jnp.linspace(0.1, 1, size)
        ours, theirs = jax.jit(lambda x: (as_matrix(jax.linearize(function, x)[1], size), jax.jacfwd(function)(x)))(x)
    np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-14)


@pytest.fixture
def doubled(tmp_path, monkeypatch):
    """Fetches a small function as a new process would, and says whether it had to be compiled."""
    monkeypatch.setenv("SIMTEST_CACHE", str(tmp_path))

    def fetch():
        cache._memory.pop("doubled", None)
        before, found = cache.compilations, cache.compiled("doubled", lambda x: (2 * x, "noted"), (2,))
        with cache.double_precision():
            assert (np.asarray(found.call(np.array([1.0, 2.0]))).tolist(), found.notes) == ([2.0, 4.0], "noted")
        return cache.compilations > before

    return fetch


def test_the_cache_is_reused_and_survives_damage(doubled, tmp_path):
    assert [doubled(), doubled()] == [True, False]
    entry = tmp_path / "compiled" / "doubled.xla"
    entry.write_bytes(entry.read_bytes()[:-9])
    assert [doubled(), doubled()] == [True, False]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="POSIX permissions")
def test_a_cache_that_others_can_write_to_is_not_used(doubled, tmp_path):
    doubled()
    assert (tmp_path / "compiled").stat().st_mode & 0o077 == 0
    (tmp_path / "compiled").chmod(0o777)
    assert doubled()


def test_the_key_depends_on_the_processor(monkeypatch):
    before = cache.key_of("model")
    monkeypatch.setattr(cache, "_processor", lambda: "another")
    monkeypatch.setattr(cache, "_environment", cache._environment.__wrapped__)
    assert cache.key_of("model") != before
