import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtest
from estimators.compiling import cache, compiler
from estimators.compiling.directions import as_matrix
from tests.helpers import fit_all, scenario, simulate


@pytest.fixture
def compilations(monkeypatch):
    built, build = [], compiler.build
    monkeypatch.setattr(compiler, "build", lambda *arguments: built.append(arguments) or build(*arguments))
    return built


def test_a_grid_over_values_compiles_once(compilations):
    cases = scenario(
        """
        [grid]
        "stock.natural_mortality" = [0.15, 0.2, 0.25, 0.3, 0.35]
        "stock.recruitment.steepness" = [0.6, 0.9]
        "estimators.aspm.surveys.survey1.index.weight" = [1, 2.5]
        """
    ).cases
    fits = fit_all(cases[0].estimators["aspm"], simulate(cases[0]).data)
    compiled = len(compilations)
    fits += [fit_all(one.estimators["aspm"], simulate(one).data)[0] for one in cases[1:]]
    assert len(compilations) == compiled
    assert len({round(fit.objective, 6) for fit in fits}) == 20


@pytest.mark.parametrize("size", [3, 100])
def test_directions_last_gives_jaxs_own_jacobian(size):
    def function(x):
        table = jnp.outer(x[:3], jnp.sin(x))
        _, running = jax.lax.scan(lambda carry, row: (carry * jnp.cos(row) + row[::-1],) * 2, x, table, reverse=True)
        picked = running.T[np.array([2, 0])] @ table.max(axis=1)
        weights = np.arange(6.0).reshape(2, 3)
        products = (
            weights @ table,
            table.T @ weights.T,
            jnp.einsum("ba,cad->cdb", weights, jnp.stack([table, running])),
        )
        picked = jnp.concatenate([picked, *map(jnp.ravel, products)])
        return jnp.concatenate(
            [running.sum(axis=0), jnp.cumsum(jnp.where(x > 0.5, x, 0))[::2], picked, jnp.pad(table, 1).sum(axis=1)]
        )

    with cache.double_precision():
        x = jnp.linspace(0.1, 1, size)
        ours, theirs = jax.jit(lambda x: (as_matrix(jax.linearize(function, x)[1], size), jax.jacfwd(function)(x)))(x)
    np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("size", [4, compiler.ONE_KERNEL_UP_TO[0] + 1])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.outer(x, x) @ jnp.outer(jnp.exp(x), x),
        lambda x: x.at[(x[:2] > 0.5).astype(int)].add(x[2:4]),
        lambda x: jnp.exp(jnp.outer(jnp.arange(50_000) / 1e5, x)),
    ],
    ids=["products", "scatter", "large enough for threads"],
)
def test_a_compiled_function_gives_what_jax_gives_step_by_step(function, size, capfd):
    with cache.double_precision():
        x = np.linspace(0.1, 2, size)
        ours = compiler.build(lambda x: (function(x), None), (size,)).call(x)
        np.testing.assert_allclose(ours, function(jnp.asarray(x)), rtol=1e-13)
    assert capfd.readouterr().err == ""


def test_an_operation_that_no_kernel_can_hold_is_still_compiled():
    with cache.double_precision():
        ours = compiler.build(lambda x: (jnp.sort(x), None), (3,)).call(np.array([3.0, 1.0, 2.0]))
    assert ours.tolist() == [1, 2, 3]


@pytest.fixture
def doubled(tmp_path, monkeypatch, compilations):
    """Fetches a small function as a new process would, and says whether it had to be compiled."""
    monkeypatch.setenv("SIMTEST_CACHE", str(tmp_path))

    def fetch():
        cache._memory.pop("doubled", None)
        before, found = len(compilations), cache.compiled("doubled", lambda x: (2 * x, "noted"), (2,))
        with cache.double_precision():
            assert (np.asarray(found.call(np.array([1.0, 2.0]))).tolist(), found.notes) == ([2.0, 4.0], "noted")
        return len(compilations) > before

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


def test_an_entry_under_anothers_name_is_not_used(doubled, tmp_path):
    cache.compiled("tripled", lambda x: (3 * x, "noted"), (2,))
    (tmp_path / "compiled" / "tripled.xla").rename(tmp_path / "compiled" / "doubled.xla")
    assert doubled()


def test_a_run_says_why_it_has_no_cache(here, monkeypatch, capsys):
    (here / "file").touch()
    monkeypatch.setenv("SIMTEST_CACHE", str(here / "file"))
    simtest.run("li2021-c0", replicates=1, estimator="bam", out="out", workers=0)
    assert "compiled: it cannot be made" in capsys.readouterr().err


def test_the_key_depends_on_the_processor(monkeypatch):
    before = cache.key_of("model")
    monkeypatch.setattr(cache, "_processor", lambda: "another")
    monkeypatch.setattr(cache, "_environment", cache._environment.__wrapped__)
    assert cache.key_of("model") != before
