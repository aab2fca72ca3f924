"""Tables that are joined without being decoded, and file systems that are not like ours."""

import errno
import io
import os
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simtest
from simtest.results import extracts, files
from simtest.results.extracts import Extract, StoredTable, write_extracts
from simtest.tables.columns import conform
from simtest.tables.parquet_footer import read_footer
from tests.helpers import command, posix_only

CASES = ("b", "é" * 200 + "1", "é" * 200 + "2", "a")
SNAPPY = 1


def table_of_runs():
    keys = [(case, estimator, replicate) for case in CASES for estimator in ("y", "x") for replicate in range(1, 7)]
    rows = pl.DataFrame(keys, schema=["case", "estimator", "replicate"], orient="row").join(
        pl.DataFrame({"year": [1, 2, None]}), how="cross", maintain_order="left_right"
    )
    return conform(rows.with_columns(estimate=np.sqrt(np.arange(len(rows)))), "estimates", quantity="ssb")


@settings(max_examples=60)
@given(
    st.integers(1, 40),
    st.booleans(),
    st.sampled_from(["zstd", "lz4", "snappy"]),
    st.lists(
        st.tuples(st.sampled_from(CASES), st.sampled_from("xy"), st.integers(0, 7), st.integers(0, 7)), max_size=6
    ),
)
def test_extracts_are_the_rows_that_a_filter_gives(group, statistics, codec, wanted):
    rows, written = table_of_runs(), io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(extracts, "FEWEST_COPIED", 3)
        rows.write_parquet(
            Path(folder, "estimates.parquet"), compression=codec, statistics=statistics, row_group_size=group
        )
        stored = StoredTable(Path(folder), "estimates")
        write_extracts(written, "estimates", [Extract(stored, (case, name), *ends) for case, name, *ends in wanted])
    expected = [
        rows.filter(pl.col("replicate").is_between(*ends), case=case, estimator=name) for case, name, *ends in wanted
    ]
    expected = pl.concat([rows.clear(), *expected])
    assert pl.read_parquet(written.getvalue()).equals(expected)
    assert (
        pl.scan_parquet(written.getvalue())
        .filter(replicate=3, case="a")
        .collect()
        .equals(expected.filter(replicate=3, case="a"))
    )


def test_large_batches_reach_the_tables_undecoded(here, monkeypatch):
    decoded, real = [], StoredTable.decoded
    monkeypatch.setattr(StoredTable, "decoded", lambda self, *place: decoded.append(place[1]) or real(self, *place))
    results = simtest.simulate("li2021-c0", replicates=3000, out="out")
    assert sum(decoded) < (len(results.data) + len(results.truth)) / 10


def test_every_table_has_a_codec_that_rs_arrow_is_built_with(c0_results):
    for path in c0_results.folder.glob("*.parquet"):
        with path.open("rb") as file:
            assert {column.pages.codec for group in read_footer(file).groups for column in group.columns} == {SNAPPY}


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_refused_rename_is_tried_again_and_then_named(refusals, here, monkeypatch):
    real, calls = os.replace, []

    def refusing(path, target):
        calls.append(path)
        if len(calls) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        real(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    if refusals > len(files.RENAME_PAUSES):
        with pytest.raises(OSError, match=r"manifest\.json: cannot be replaced \(Access is denied\); close"):
            simtest.simulate("li2021-c0", replicates=1, out="out")
    else:
        assert len(simtest.simulate("li2021-c0", replicates=1, out="out").data) > 0


@posix_only
def test_a_file_system_without_locks_gets_a_warning(here, monkeypatch, capfd):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    assert len(simtest.simulate("li2021-c0", replicates=1, out="out").data) > 0
    assert "out is on a file system without locks" in capfd.readouterr().err


def test_a_tilde_is_the_home_folder_in_every_path(study, here, monkeypatch):
    home = here / "my home"
    home.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    for path in (study(), here / "outside.py"):
        path.rename(home / path.name)
    assert command("run", "~/study.toml", "--workers=0", "--shard=1/1", "--out=~/shard").returncode == 0
    simtest.merge(["~/shard"], out="~/x")
    simtest.fit("~/study.toml", data="~/x/data.parquet", truth="~/x/truth.parquet", out="~/y", workers=0)
    assert simtest.check("~/y", against="~/x", junit="~/junit.xml").passed
    assert simtest.report("~/x").folder == home / "x"
    assert {"x", "y", "junit.xml"} <= {path.name for path in home.iterdir()}
    assert [path.name for path in here.iterdir()] == ["my home"]
