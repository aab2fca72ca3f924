"""Tables as CSV and LaTeX, in which users' text stays text."""

import re

import polars as pl

from simtest.reporting.content import Table

LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "σ": r"$\sigma$",
    "ρ": r"$\rho$",
    "–": "--",
    "→": r"$\to$",
    "−": "$-$",
    "\n": " ",
}
PLAIN_NUMBER = r"^[-+]?[\d.,]+(e[-+]?\d+)?%?$"


def as_csv(table: pl.DataFrame) -> str:
    """A spreadsheet would run a cell that starts with =, +, - or @, so such text gets an apostrophe."""

    def guarded(name: str) -> pl.Expr:
        text = pl.col(name)
        risky = text.str.contains(r"^\s*[-=+@]") & ~text.str.contains(PLAIN_NUMBER)
        return pl.when(risky).then("'" + text).otherwise(text).alias(name)

    return table.with_columns(guarded(name) for name, kind in table.schema.items() if kind == pl.String).write_csv()


def _latex(text: object) -> str:
    return re.sub("|".join(map(re.escape, LATEX)), lambda match: LATEX[match[0]], str(text))


def as_latex(table: Table) -> str:
    """A `tabular` that needs the booktabs package."""
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in [table.rows.columns, *table.rows.iter_rows()])
    begin = rf"\begin{{tabular}}{{{'l' * table.rows.width}}}"
    return "\n".join(
        [f"% {table.caption}", begin, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""]
    )
