"""Folders as an earlier version left them."""

import json
import shutil

import polars as pl
import pytest

import simtest
from tests.helpers import write


def aged(folder, table, change):
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    manifest["versions"]["simtest"] = "0.0.1"
    write(folder / "manifest.json", json.dumps(manifest))
    change(pl.read_parquet(folder / f"{table}.parquet")).write_parquet(folder / f"{table}.parquet")


def doubled(**rows):
    return lambda table: table.with_columns(value=pl.when(**rows).then(2 * pl.col("value")).otherwise("value"))


def test_a_report_names_the_series_that_was_sampled_wrongly(c0_results, here):
    shutil.copytree(c0_results.folder, "old")
    aged(here / "old", "data", lambda table: table)
    assert simtest.report("old").notes.equals(c0_results.notes)
    aged(here / "old", "data", doubled(kind="index"))
    assert "sampled the index of 'survey1' with a fault" in simtest.report("old").notes["text"][0]


def test_a_wrong_stock_is_reported_and_not_added_to(c0_results, here):
    shutil.copytree(c0_results.folder, "old")
    aged(here / "old", "truth", doubled(quantity="ssb"))
    assert "simulated the stock with a fault" in simtest.report("old").notes["text"][0]
    with pytest.raises(simtest.InputError, match="cannot be added to"):
        simtest.run("li2021-c0", replicates=21, out="old", workers=0)


def test_tagging_keeps_its_scores_without_the_recorded_mortality_of_tagged_fish(here):
    write(
        "tags.toml",
        """extends = "northern-sea-bass-large"\nchanges."stock.natural_mortality" = { 1990 = 1, 2007 = 1.3 }""",
    )
    scored = simtest.run("tags.toml", estimator="tagging", replicates=3, out="old", workers=0).metrics
    assert "natural_mortality" in scored["quantity"]
    aged(here / "old", "truth", lambda table: table.filter(pl.col("quantity") != "tagged_natural_mortality"))
    assert simtest.report("old").metrics.equals(scored)


def test_a_run_from_before_exploitable_biomass_resumes_and_its_unfished_stock_is_doubted(here):
    head = 'extends = "northern-sea-bass-large"\n'
    old = write("old.toml", head + "benchmarks.exploitable_length = false")
    simtest.run(old, estimator="tagging", replicates=1, out="old", workers=0)
    with pytest.raises(simtest.InputError, match="exploitable_length was not set"):
        simtest.run("northern-sea-bass-large", estimator="tagging", replicates=2, out="old", workers=0)
    aged(here / "old", "truth", lambda table: table.filter(pl.col("quantity") != "exploitable_biomass"))
    aged(here / "old", "truth", doubled(quantity="depletion"))
    resumed = simtest.run("northern-sea-bass-large", estimator="tagging", replicates=2, out="old", workers=0)
    assert len(resumed.fits) == 2
    assert any("ignored proxy_recruitment" in text for text in resumed.notes["text"])
