import base64
import html
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import simtest
from simtest.reporting.answer import answer, doubts
from simtest.reporting.content import Content
from simtest.reporting.contrasts import factor_effects, first_scored
from simtest.reporting.coverage import failing_years
from simtest.reporting.error_figures import axis_end
from simtest.reporting.findings import findings, is_too_seldom
from simtest.reporting.methods import ademp
from simtest.reporting.setting import data_table, stock_table
from simtest.scenario.writing import as_toml
from tests.helpers import beside_truth, command, write

MARKUP = "<script>document.title='ran'</script><b>[/red] $\\x_{ & 100%"
FLEET = "=<img src=x onerror=alert(1)>$^$"


def images(page):
    return [base64.b64decode(text).decode() for text in re.findall(r"base64,([^\"]+)", page)]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A single fit, with markup in its title, an estimator's name and a survey's name."""
    folder = tmp_path_factory.mktemp("hostile")
    survey = {"selectivity": "fleet1", "index": {"unit": "numbers", "cv": 0.2}}
    table = {
        "extends": "li2021-c0",
        "title": MARKUP,
        "surveys": {"survey1": False, FLEET: survey},
        "estimators": {"=1+1_": {"model": "aspm"}},
    }
    simtest.run(
        write(folder / "s.toml", as_toml(table)), estimator="=1+1_", replicates=1, out=folder / "out", workers=0
    )
    return simtest.report(folder / "out", figures=["pdf", "svg"], tables=["csv", "latex"]).folder


def test_the_page_shows_markup_as_text_in_a_browser(hostile, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += [f"--user-data-dir={tmp_path}", *(["--no-sandbox"] if os.name == "posix" and os.getuid() == 0 else [])]
    page = subprocess.run(
        [browser, *flags, "--dump-dom", (hostile / "report.html").as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    ).stdout
    assert [html.unescape(text) for text in re.findall("<(?:title|h1)>([^<]*)</", page)] == [MARKUP, MARKUP]
    assert "<script" not in page
    assert all(source.startswith("data:") for source in re.findall(r"<img [^>]*src=\"?([^\" ]*)", page))


def test_names_stay_text_in_figures_exports_and_the_terminal(hostile):
    texts = [
        node.text
        for image in images((hostile / "report.html").read_text(encoding="utf-8"))
        for node in ElementTree.fromstring(image).iter()
    ]
    assert any(text and text.startswith(FLEET[:10]) for text in texts)
    assert (hostile / "figures/series.pdf").read_bytes().startswith(b"%PDF")
    metrics = pl.read_csv(hostile / "tables/metrics.csv", infer_schema_length=None)
    assert (set(metrics["estimator"]), f"'{FLEET}" in metrics["fleet"], metrics["value"].dtype) == (
        {"'=1+1_"},
        True,
        pl.Float64,
    )
    assert r"=1+1\_ & " in (hostile / "tables/fits.tex").read_text(encoding="utf-8")
    assert command("report", hostile).stdout.startswith(MARKUP)


def test_a_campaigns_page_has_its_figures_and_methods(c0_results):
    page = (c0_results.folder / "report.html").read_text(encoding="utf-8")
    assert len(images(page)) == 9
    assert (
        page.index("Findings") < page.index("<figure>") < page.index("simtest run li2021-c0 --replicates 20 --seed 1")
    )
    assert "steepness = 0.75" in page
    links = re.findall(r'href="#([^"]+)">([^<]+)', page)
    assert links == re.findall(r'<h2 id="([^"]+)">([^<]+)', page) and len(links) == 9
    parts = ["Aims", "Data-generating mechanisms", "Estimands", "Methods", "Performance measures"]
    assert re.findall(r"<em>([^<]+)\.</em>", page) == parts
    assert "steepness 0.75), with lognormal deviations in 2-30 (σ_R 0.2)" in page
    assert "http" not in re.sub(r"base64,[^\"]+|http-equiv", "", page)


def test_findings_name_the_bias_its_direction_and_the_failures(c0_results, here):
    shutil.copytree(c0_results.folder, "copy")
    biased = pl.when(estimator="bam", quantity="f_msy").then(pl.col("estimate") * 0.7).otherwise("estimate")
    c0_results.estimates.with_columns(estimate=biased).write_parquet("copy/estimates.parquet")
    lost = (pl.col("estimator") == "bam") & (pl.col("replicate") > 17)
    failed = {"status": "failed", "message": "out of memory"}
    c0_results.fits.with_columns(
        pl.when(lost).then(pl.lit(text)).otherwise(key).alias(key) for key, text in failed.items()
    ).write_parquet("copy/fits.parquet")
    said = dict(findings(Content(simtest.report("copy"))))["bam"]
    assert re.search(r"It underestimates F_MSY by (29|30)\.\d% ± \d\.\d\.", said)
    content = Content(simtest.Results("copy"))
    assert len(answer(content)) == 3
    assert re.search(r"largest clear bias is in (F_MSY, (29|30)\.\d% ± \d\.\d too low for bam)", answer(content)[1])
    assert "bam: 3 of 20 fits are left out, and the rest may flatter it." in doubts(content)
    assert "17 of 20 fits converged. 3 failed, and left out; most often: out of memory." in said


def test_an_axis_of_errors_drops_wild_ranges_but_no_median():
    assert [axis_end(end, pl.Series([0.1, None, median])) for end, median in ((0.5, 0.2), (30, 0.2), (30, 8))] == [
        0.5,
        1.5,
        10,
    ]


def test_a_grid_of_many_cases_is_reported(here):
    grid = f'extends = "li2021-c0"\n[grid]\n"stock.natural_mortality" = {[0.15 + n / 100 for n in range(4)]}\n"estimators.aspm.stock.recruitment.steepness" = [0.5, 0.75]'
    results = simtest.run(write("grid.toml", grid), estimator="aspm", replicates=12, out="out", workers=0)
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert "Metrics by factor" in page
    assert re.search(r"Its F_MSY is biased in 4 of 8 cases, at worst \S+ ± 0.0 too low", page)
    steepness = "estimators.aspm.stock.recruitment.steepness"
    assert "Case: natural_mortality=0.15" in stock_table(Content(results))[0].caption
    effects = factor_effects(Content(results)).filter(quantity="f_ratio")
    assert effects.group_by("factor", maintain_order=True).len().rows() == [
        ("stock.natural_mortality", 3),
        (steepness, 1),
    ]
    (row,) = effects.filter(factor=steepness).rows(named=True)
    both = beside_truth(results.estimates.filter(quantity="f_ratio"), results.truth).filter(
        pl.col("case") == pl.col("case_right"), pl.col("replicate") == pl.col("replicate_right")
    )
    errors = (both.sort("case", "replicate").select(pl.col("estimate") / pl.col("value")).to_numpy()).reshape(4, 2, 12)
    assert row["error"] == pytest.approx(np.median((errors[:, 1] - errors[:, 0]).mean(axis=0)))


def test_the_years_in_which_intervals_fail_are_named(c0_results, here):
    shutil.copytree(c0_results.folder, "copy")
    moved = (pl.col("quantity") == "ssb") & pl.col("year").is_between(11, 14) & (pl.col("estimator") == "bam")
    ends = pl.col("lower", "upper")
    c0_results.estimates.with_columns(pl.when(moved).then(ends * 3).otherwise(ends)).write_parquet(
        "copy/estimates.parquet"
    )
    (table,) = failing_years(Content(simtest.report("copy")))
    assert table.rows.filter(estimator="bam", quantity="SSB")["years"].to_list() == ["11-14"]


def test_the_stock_and_its_data_are_described(c0_results):
    content = Content(c0_results)
    (stock,), (data,) = stock_table(content), data_table(content)
    assert dict(stock.rows.iter_rows())["MSY (t)"] == "1,044"  # Li et al. (2021)
    assert data.rows.filter(data="ages", of="survey1").row(0)[2:] == ("1-30", 30, "n = 200; 6,000 in all")


@pytest.mark.parametrize("fits", [15, 30, 100])
def test_intervals_that_are_right_are_seldom_said_to_fail(fits):
    generator, counts = np.random.default_rng(fits), pl.Series([fits] * 30)
    studies = (pl.Series(generator.binomial(fits, 0.95, 30) / fits) for _ in range(1000))
    assert np.mean([is_too_seldom(coverage, counts).any() for coverage in studies]) < 0.06
    assert is_too_seldom(pl.Series([0.5] * 30), counts).all()


def test_the_report_claims_only_what_the_run_has(c0_results, here):
    shutil.copytree(c0_results.folder, "copy")
    early = c0_results.estimates.filter(pl.col("year") <= 25, quantity="ssb", estimator="aspm")
    early.with_columns(pl.lit(None, pl.Float64).alias(name) for name in ("se", "lower", "upper")).write_parquet(
        "copy/estimates.parquet"
    )
    content = Content(simtest.report("copy"))
    assert "aspm: its last-year SSB is that of 25; the stock ends in 30." in doubts(content)
    assert first_scored(content) == "aspm"
    methods = dict(ademp(content))
    assert "coverage" not in methods["Performance measures"] and "verfish" not in methods["Estimands"]
