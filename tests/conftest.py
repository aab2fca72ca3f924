import functools
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "simtest", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("simtest")
# Hypothesis also draws the literals of whichever of our modules are imported, and that depends on the tests that a
# worker ran before. It has no setting against this, and without them a test draws the same examples in every run.
providers.is_local_module_file = lambda _path: False

# One cache for the whole run, which xdist's workers inherit, and never the user's own.
if "SIMTEST_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="simtest-cache-")
    os.environ["SIMTEST_CACHE"] = _cache.name
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("SIMTEST_REFERENCE")
    if not folder:
        pytest.skip("SIMTEST_REFERENCE is not set, so the reference data are not available")
    return Path(folder).resolve()


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def c0_results(tmp_path_factory):
    """Twenty replicates of li2021-c0, with both estimators. Tests that change it work on a copy."""
    import simtest

    return simtest.run("li2021-c0", replicates=20, out=tmp_path_factory.mktemp("c0") / "results", workers=0)


@pytest.fixture(scope="session")
def imported(reference, tmp_path_factory):
    """Imports a reference assessment once, and gives its folder and the importer's table."""
    import simtest

    done = {}

    def import_once(stock):
        if stock not in done:
            folder = tmp_path_factory.mktemp(stock)
            done[stock] = folder, simtest.import_bam(reference / "bam" / stock, out=folder)
        return done[stock]

    return import_once


@pytest.fixture(scope="session")
def imported_run(reference, tmp_path_factory):
    """Imports a run of Stock Synthesis or ASAP once, such as "ss3/li-c0"."""
    import simtest

    return functools.cache(lambda run: simtest.import_assessment(reference / run, out=tmp_path_factory.mktemp("run")))
