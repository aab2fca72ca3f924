"""The outcome of a regression check, as a table, as text and as JUnit XML."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import polars as pl

MOST_SHOWN = 12


def what(row: dict[str, Any]) -> str:
    return " ".join(str(row[key]) for key in ("quantity", "fleet", "year", "metric") if row[key] is not None)


def _sentence(row: dict[str, Any]) -> str:
    value = "" if row["value"] is None else f" is {row['value']:.4g}"
    before = "" if row["baseline"] is None else f", and was {row['baseline']:.4g}"
    detail = f" ({row['detail']})" if row["detail"] else ""
    return f"{row['case']}, {row['estimator']}: {what(row)}{value}{before}: {row['verdict']}{detail}"


@dataclass(frozen=True)
class Check:
    """`table` has a row for each comparison, with its `verdict` and whether it `failed`."""

    table: pl.DataFrame

    @property
    def passed(self) -> bool:
        return not self.table["failed"].any()

    def assert_passed(self) -> None:
        """For pytest: fails with the comparisons that did."""
        __tracebackhide__ = True
        if failures := self.table.filter("failed").rows(named=True):
            listed = "".join(f"\n  {_sentence(row)}" for row in failures[:MOST_SHOWN])
            raise AssertionError(f"{len(failures)} of {len(self.table)} comparisons failed:{listed}")


def write_junit(check: Check, path: Path) -> None:
    """A test for each case, estimator, quantity and metric; the years of a series are one test."""

    def legal(text: str) -> str:
        return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "?", text)

    tests = check.table.partition_by("case", "estimator", "quantity", "metric", as_dict=True)
    failures = sum(rows["failed"].any() for rows in tests.values())
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", name="simtest check", tests=str(len(tests)), failures=str(failures), errors="0"
    )
    for (case, estimator, quantity, metric), rows in tests.items():
        test = ElementTree.SubElement(
            suite, "testcase", classname=legal(f"{case}.{estimator}"), name=legal(f"{quantity or ''} {metric}".strip())
        )
        if failed := [legal(_sentence(row)) for row in rows.filter("failed").rows(named=True)]:
            ElementTree.SubElement(test, "failure", message=failed[0]).text = "\n".join(failed)
        elif (rows["verdict"] == "not run").all():
            ElementTree.SubElement(test, "skipped", message="the estimator was not run")
    ElementTree.indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
