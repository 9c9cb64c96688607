"""The look that the report's pictures share, and how they become files."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gcnet.report.scales import number

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
INK, GREY, PALE = "#1d2733", "#66717e", "#c9d0d8"
WIDTH = 10.0  # inches
LEGEND_WIDTH = 145  # characters
PNG_DPI = 160

STYLE: Any = {
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": PALE,
    "axes.labelcolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "figure.constrained_layout.wspace": 0.05,
    "figure.constrained_layout.hspace": 0.05,
    "grid.color": "#edf0f3",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.hashsalt": "gcnet",  # the same picture is always the same bytes
}


@contextmanager
def report_style() -> Iterator[None]:
    """Draw and save inside this, whatever the user's own matplotlib settings are."""
    with style.context(["default", STYLE]):
        yield


def panels(layout: str, height: float, **options: Any) -> tuple[Figure, dict[str, Axes]]:
    """A figure as wide as the page. `layout` has a letter for each panel, as in ``"AB;AC"``."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, figure.subplot_mosaic(layout, **options)


def grid(count: int, height: float = 2.3, widest: int = 3) -> tuple[Figure, list[Axes]]:
    """So many panels, in rows of this `height`."""
    columns = 2 if count == 4 > widest else min(count, widest)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.3 * (rows > 1)), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def stretched(axes: Axes, near: float) -> None:
    """Make the y axis linear within `near` of zero, and logarithmic beyond. Call it after drawing."""
    axes.set_yscale("symlog", linthresh=10.0 ** math.ceil(math.log10(near)))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    axes.minorticks_off()
    axes.autoscale_view()


def logarithmic(axes: Axes, which: str) -> None:
    """Make the x or y axis logarithmic, with plain numbers where they are short. Call it after drawing."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    steps = (1.0,) if high > 300 * low else (1.0, 3.0) if high > 30 * low else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7) if high > 5 * low else ticker.MaxNLocator(5))
    plain = ticker.FuncFormatter(lambda value, _: number(value))
    short = (low > 1e-4 and high < 1e6) or high < 300 * low
    axis.set_major_formatter(plain if short else ticker.LogFormatterMathtext())
    axis.set_minor_locator(ticker.NullLocator())


def legend_below(figure: Figure) -> None:
    """One legend for all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    rows = math.ceil(sum(len(label) + 8 for label in entries) / LEGEND_WIDTH)
    columns = math.ceil(len(entries) / rows)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, columnspacing=1.6)


def _fix_layout(figure: Figure) -> None:
    """The layout solver's last bits vary between runs, and an SVG's names are hashed from them."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)  # "none" leaves a stand-in, for which saving draws everything twice
    for axes in figure.axes:
        left, bottom, width, height = (round(edge, 4) for edge in axes.get_position(original=True).bounds)
        axes.set_position((left, bottom, width, height))


def picture(figure: Figure, kind: str) -> bytes:
    """The figure as ``"svg"`` or ``"png"``, with no date in it."""
    _fix_layout(figure)
    content = io.BytesIO()
    metadata = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    figure.savefig(content, format=kind, dpi=PNG_DPI, metadata=metadata)
    return content.getvalue()
