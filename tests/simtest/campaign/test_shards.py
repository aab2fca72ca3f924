import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simtest
from simtest.campaign.shards import Shard
from tests.helpers import assert_same_results, command

GRID = {"grid": {"stock.recruitment.sigma": [0.2, 0.4]}}


def shards(scenario, count, name="shard", **options):
    return [
        simtest.run(scenario, shard=f"{k}/{count}", out=f"{name}{k}", workers=0, **options).folder
        for k in range(1, count + 1)
    ]


@given(st.integers(1, 300), st.integers(1, 40), st.integers(0, 100))
def test_shards_share_out_every_replicate_once_and_evenly(replicates, count, case):
    shares = [Shard(number, count).share(range(replicates), case) for number in range(1, count + 1)]
    assert sorted(each for share in shares for each in share) == list(range(replicates))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize(("replicates", "count"), [(12, 3), (2, 5)])
def test_merged_shards_are_the_unsharded_run(replicates, count, study, here):
    scenario = study(extra=GRID, log=str(here / "log"))
    merged = simtest.merge(shards(scenario, count, replicates=replicates)[::-1], out="out")
    assert len((here / "log").read_text().split()) == 2 * replicates
    assert not list(here.glob("shard*/report.html"))
    shutil.move("out", "merged")
    whole, merged = simtest.run(scenario, replicates=replicates, out="out", workers=0), simtest.Results("merged")
    assert_same_results(merged, whole)
    assert merged.manifest == whole.manifest
    assert {path.name for path in merged.folder.iterdir()} == {path.name for path in whole.folder.iterdir()}


def test_a_single_replicate_keeps_its_details_through_the_commands(here):
    for number in (1, 2):
        finished = command(
            "run", "li2021-c0", "--estimator", "aspm", "--replicates", 1, "--shard", f"{number}/2", "--workers", 0
        )
        assert f"is only shard {number}/2" in finished.stdout
    assert command("merge", "li2021-c0-shards/1", "li2021-c0-shards/2", "--out", "out").returncode == 0
    assert (here / "out/details.parquet").exists()


def test_a_shard_that_is_missing_foreign_doubled_or_unfinished_is_named(study, here):
    scenario = study()
    first, second, third = shards(scenario, 3)
    other = simtest.run(scenario, seed=7, shard=(2, 3), out="other", workers=0).folder
    whole = simtest.run(scenario, replicates=2, out="whole", workers=0).folder
    shutil.copytree(third, "cut")
    (here / "cut/fits.parquet").unlink()
    refusals = {
        "shard 2/3 is missing": [first, third],
        "other: is of another run than shard1: seed is 7, not 1": [other, first, third],
        "shard3: is shard 3/3, and so is shard3": [first, second, third, third],
        "cut: shard 3/3 is not finished": [first, second, "cut"],
        "whole: is not a shard": [first, second, third, whole],
    }
    for message, folders in refusals.items():
        with pytest.raises(simtest.InputError, match=message):
            simtest.merge(folders, out="out")
    assert not (here / "out").exists()
    for taken in (whole, first):
        with pytest.raises(simtest.InputError, match="holds other results"):
            simtest.merge([first, second, third], out=taken)
    for options, message in (
        ({"shard": "2/3"}, "--shard was '1/3'"),
        ({"shard": "1/3", "replicates": 20}, "was 12, and is now 20"),
        ({}, "--shard was"),
    ):
        with pytest.raises(simtest.InputError, match=message):
            simtest.run(scenario, out=first, workers=0, **options)


@pytest.mark.parametrize("shard", ["0/4", "5/4", "4", "/4", "a/b", (1, 2, 3)])
def test_a_bad_shard_is_refused(shard, study):
    with pytest.raises(simtest.InputError, match="shard must be K/N"):
        simtest.run(study(), shard=shard)


def test_a_precision_cannot_be_sharded(study):
    precision = {"metric": "relative_bias", "quantity": "msy", "mcse": 0.01, "max_replicates": 50}
    with pytest.raises(simtest.InputError, match="give --replicates"):
        simtest.run(study(extra={"precision": precision}), shard="1/2")


def test_a_second_merge_never_undoes_refits(study, here):
    scenario = study(victim=4, fault="raise", unless=str(here / "mended"))
    folders = shards(scenario, 2)
    assert simtest.merge(folders, out="out").fits.equals(simtest.merge(folders, out="out").fits)
    (here / "mended").touch()
    simtest.run(scenario, out="out", workers=0, rerun_failed=True)
    with pytest.raises(simtest.InputError, match="holds other results"):
        simtest.merge(folders, out="out")
    assert set(simtest.Results("out").fits["status"]) == {"converged"}
