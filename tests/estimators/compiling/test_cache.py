"""The cache of compiled functions, across processes."""

import os
import subprocess
import sys

import numpy as np

from estimators.compiling import cache
from estimators.compiling.compiler import Compiled, Notes

SCRIPT = """
import jax, numpy as np
from estimators.compiling import cache, compiler

def function(x, constants):
    print("traced")
    return jax.numpy.cumsum(jax.numpy.exp(x) * constants), compiler.Notes()

with cache.double_precision():
    print(np.asarray(cache.compiled("key", function, (3, 3)).call(np.zeros(3), np.ones(3))))
print(jax.config.jax_enable_compilation_cache)
jax.jit(lambda x: x + 1)(1.0)
"""


def test_jaxs_own_cache_does_not_spoil_ours_and_stays_on(here):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(here / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}

    def run(folder):
        environment = os.environ | settings | {"SIMTEST_CACHE": str(here / folder)}
        return subprocess.run(
            [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
        ).stdout

    answer = "[1. 2. 3.]\nTrue\n"
    assert [run("one"), run("two"), run("two")] == ["traced\n" + answer, "traced\n" + answer, answer]
    assert list((here / "jax").glob("*lambda*"))


def test_an_entry_that_loads_and_cannot_run_is_rebuilt(here, monkeypatch):
    def spoilt(x, constants):
        raise RuntimeError("NOT_FOUND: Function not found")

    monkeypatch.setenv("SIMTEST_CACHE", str(here))
    entry, load = cache.folder() / "spoilt.xla", cache._load
    entry.write_bytes(b"spoilt")
    monkeypatch.setattr(cache, "_load", lambda _: Compiled(spoilt, Notes()))
    with cache.double_precision():
        call = cache.compiled("spoilt", lambda x, constants: (x + constants, Notes()), (2, 2)).call
        assert np.asarray(call(np.ones(2), np.ones(2))).tolist() == [2, 2]
        assert np.asarray(load(entry).call(np.ones(2), np.ones(2))).tolist() == [2, 2]
