"""The look of every figure. Nothing here touches pyplot, or Matplotlib's settings outside `styled`."""

import contextlib
import io
import itertools
import logging
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

Key = TypeVar("Key")
WIDTH = 10.0  # inches
GREY = "#555555"
# seaborn's palette for colour-blind readers. It takes a second to import, so only the figures that need it do.
PALETTE = ("#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc", "#ca9161", "#fbafe4", "#949494", "#ece133", "#56b4e9")
BLUE, ORANGE, _, RED = PALETTE[:4]
SETTINGS = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize"), 9.6),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 8.8),
    "lines.linewidth": 1.2,
    "lines.markersize": 4.8,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,
    "text.parse_math": False,  # a $ in a name is a $
    "svg.fonttype": "none",
    "svg.hashsalt": "simtest",
    "pdf.fonttype": 42,
}


class Drawing(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


class Look(NamedTuple):
    """Markers and dashes differ too, so that colour is never the only cue."""

    color: str
    marker: str
    linestyle: Literal["-", "--", "-.", ":", ""]


@contextlib.contextmanager
def styled() -> Iterator[None]:
    fonts = logging.getLogger("matplotlib.font_manager")
    level = fonts.level
    fonts.setLevel(logging.ERROR)
    try:
        with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.simplefilter("ignore")
            yield
    finally:
        fonts.setLevel(level)


def looks(names: Sequence[Key]) -> dict[Key, Look]:
    cycles = (PALETTE, "os^DvPX", ("-", "--", "-.", ":"))
    return {
        name: Look(*look) for name, look in zip(names, zip(*map(itertools.cycle, cycles), strict=False), strict=False)
    }


def short(text: object, width: int = 44, lines: int = 2) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return "\n".join(textwrap.wrap(printable, width, max_lines=lines, placeholder="…"))


def label_room(labels: Sequence[str]) -> float:
    """Inches that tick labels need."""
    return 0.3 + 0.075 * max(len(line) for label in labels for line in label.splitlines() or [""])


def panels(
    count: int,
    columns: int,
    height: float = 2.0,
    left: float = 0.9,
    gap: tuple[float, float] = (0.85, 0.85),
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Margins are set in inches, because Matplotlib's automatic layout costs more than the drawing."""
    columns = max(min(columns, count), 1)
    rows, top, bottom = math.ceil(count / columns), 0.85, 0.55
    total = top + bottom + rows * height + (rows - 1) * gap[1]
    width = min((WIDTH - left - 0.25 - (columns - 1) * gap[0]) / columns, 6.0)
    whole = left + columns * width + (columns - 1) * gap[0] + 0.25
    figure = Figure(figsize=(whole, total))
    margins = {"left": left / whole, "right": 1 - 0.25 / whole, "top": 1 - top / total, "bottom": bottom / total}
    grid = figure.add_gridspec(rows, columns, wspace=gap[0] / width, hspace=gap[1] / height, **margins)
    axes: list[Axes] = []
    for place in range(count):
        first = axes[0] if axes else None
        axes.append(figure.add_subplot(grid[place], sharex=first if sharex else None, sharey=first if sharey else None))
        for axis in (axes[-1].xaxis, axes[-1].yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    return figure, axes


def as_percent(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.6g}%".replace("-", "−")))


def whole_years(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=2))


def legend(figure: Figure, entries: Mapping[Key, Look], lines: bool = True, markers: bool = False) -> None:
    handles = [
        Line2D(
            [], [], color=look.color, marker=look.marker if markers else "", linestyle=look.linestyle if lines else ""
        )
        for look in entries.values()
    ]
    labels = [short(name, 28, 1) for name in entries]
    columns = max(1, int(figure.get_figwidth() / (0.5 + label_room(labels))))
    figure.legend(
        handles, labels, loc="upper center", ncols=min(len(labels), columns), frameon=False, borderaxespad=0.1
    )


def render(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    figure.savefig(buffer, format=form, dpi=110, metadata=undated)
    return buffer.getvalue()


def linear_then_log(axes: Axes, label: str) -> None:
    """Differences of a unit or two decide a fit, and would be lost beside those of hundreds."""
    top = max(axes.get_ylim()[1], 1)
    if top > 10:
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set(ylabel=label, ylim=(-0.05, top))


def fit_to(axes: Axes, values: Iterable[float | None], room: float = 1.5) -> None:
    """Cuts the vertical axis a little above `values`, if there are any, so that a wild fit does not flatten them."""
    if highest := max((value for value in values if value is not None), default=0.0):
        axes.set_ylim(0, min(axes.get_ylim()[1], room * highest))
