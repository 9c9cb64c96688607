"""A mission's margins in one picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gcnet.report.drawing import BLUE, INK, PALE, legend_below, logarithmic, panels
from gcnet.report.flight_text import Summary
from gcnet.report.margin_text import lost_text
from gcnet.report.marks import limit_named


def _bars(axes: Axes, margins: list[Summary], least: float) -> None:
    for row, each in enumerate(margins):
        low, high = each["interval"]
        lost = max(low or 0.0 if each["factor"] is None else each["factor"], least)
        if (missed := each["factor_to_a_miss"]) and missed > lost:
            axes.barh(row, missed - least, 0.6, least, color=PALE, label="Alarms, but no limit is broken")
        axes.barh(row, lost - least, 0.6, least, color=BLUE, label="The required probability holds")
        if each["factor"] and high:
            axes.plot([max(low or 0.0, least), high], [row, row], "|-", color=INK, linewidth=1, label="Interval")
        beside = max(lost, high or 0.0), row
        axes.annotate(lost_text(each), beside, (5, 0), textcoords="offset points", va="center", annotation_clip=False)
    axes.set_yticks(np.arange(len(margins)), [each["name"] for each in margins], color=INK)
    axes.set_ylim(len(margins) - 0.4, -0.6)
    axes.grid(False, axis="y")


def margins(summary: Summary | None) -> Figure | None:
    """The declared errors, smallest margin first."""
    if not summary or not summary["margins"]:
        return None
    figure, axes = panels("A", 1.3 + 0.28 * len(declared := summary["margins"]))
    least = 0.7 * min(1.0, *(each["factor"] or 1.0 for each in declared))
    _bars(axes["A"], declared, least)
    axes["A"].axvline(1.0, **limit_named("As declared"))
    logarithmic(axes["A"], "x")
    axes["A"].set(xlim=(least, 1.6 * axes["A"].get_xlim()[1]), xlabel="factor on the declared size")
    legend_below(figure)
    return figure
