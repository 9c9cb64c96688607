"""The paper's figures, drawn from the study's own flights."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gcnet.core.system.files import write_file
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.teachers.indirect.families import Arrivals, paper_bundles
from gcnet.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    legend_below,
    logarithmic,
    panels,
    picture,
    report_style,
)
from gcnet.report.marks import OPTIMAL
from gcnet.report.scales import Scales
from gcnet.study.plan import OPTIMISERS
from gcnet.study.results import BATCH_METHODS, Evidence
from gcnet.study.tables import TITLES

COLOURS = dict(zip(BATCH_METHODS, (GREY, BLUE, ORANGE, GREEN, RED), strict=True))
DRAWN_TRAJECTORIES = 100  # of each bundle
ARROWS = 40


def _views(axes: dict[str, Axes], scales: Scales) -> list[tuple[Axes, list[int]]]:
    """The two projections of the rotating frame, each with the columns that it shows."""
    views = [(axes["A"], [0, 1]), (axes["B"], [0, 2])]
    for (panel, plane), title in zip(views, ("From above", "From the side"), strict=True):
        unit = scales.distance.unit
        panel.set(title=title, xlabel=f"x [{unit}]", ylabel=f"{'xyz'[plane[1]]} [{unit}]")
        panel.set_aspect("equal", adjustable="datalim")
    return views


def nominal(evidence: Evidence, scales: Scales) -> Figure:
    reference = evidence.dataset.reference
    figure, axes = panels("AB", 4.2)
    burning = reference.commands[:, 3:].min(1, initial=1.0) > 0.5
    marked = burning & (np.arange(len(burning)) % (len(burning) // ARROWS) == 0)
    for panel, plane in _views(axes, scales):
        path, thrust = reference.states[:, plane] / scales.distance.size, reference.commands[marked][:, plane]
        for part, colour, label in ((~burning, BLUE, "coast"), (burning, RED, "thrust, with its direction")):
            if part.any():
                panel.plot(*np.where(part[:, None], path, np.nan).T, color=colour, label=label)
        panel.quiver(*path[marked].T, *thrust.T, color=ORANGE, units="inches", width=0.011, scale=3.6)
        panel.plot(*path[0], "o", color=INK, markerfacecolor="white", label="start")
        panel.plot(*path[-1], "*", color=INK, markersize=11, label="target")
        panel.margins(0.16)
    legend_below(figure)
    return figure


def bundles(evidence: Evidence, scales: Scales) -> Figure:
    near, rng = Arrivals(evidence.dataset.reference), generator(evidence.seed, Purpose.EXAMPLES)
    figure, axes = panels("AB", 4.2)
    views = _views(axes, scales)
    for bundle, colour in zip(paper_bundles(near), (INK, ORANGE, GREEN), strict=False):
        arrivals, durations = bundle.draw(near, rng, DRAWN_TRAJECTORIES)
        paths = near.fly_back(arrivals, np.outer(durations, np.linspace(1e-9, 1.0, 300)))
        for panel, plane in views:
            lines = list(paths[..., plane] * near.problem.length / scales.distance.size)
            panel.add_collection(LineCollection(lines, color=colour, linewidth=0.4, alpha=0.5, zorder=3 - bundle.delta))
            panel.plot([], [], color=colour, label=f"δ = {100 * bundle.delta:g}%")
            panel.autoscale()
    legend_below(figure)
    return figure


def losses(evidence: Evidence, scales: Scales) -> Figure:
    figure, axes = panels("ABC", 3.3)
    history = evidence.networks["cloned"].provenance["training"]["history"]
    epochs = np.array([entry["step"] for entry in history]) * (evidence.plan.training.epochs or 1) / history[-1]["step"]
    for split, colour in (("training", PALE), ("validation", INK)):
        axes["A"].plot(epochs, [entry[f"{split}_loss"] for entry in history], color=colour, label=f"{split} loss")
    axes["A"].set(title="Cloning loss", xlabel="epoch")

    def draw(panel: str, name: str, history: list[dict[str, float]], counter: str) -> None:
        shares = [100 * entry[counter] / max(history[-1][counter], 1) for entry in history]
        misses = [entry["position_error_m"] / scales.miss.size or np.nan for entry in history]
        axes[panel].plot(shares, misses, color=COLOURS[name], label=TITLES[name])

    for name in OPTIMISERS:
        draw("B", name, evidence.networks[name].provenance["refinement"]["history"], "step")
        draw("C", name, evidence.networks[f"{name}-single"].provenance["refinement"]["history"], "step")
    draw("B", "dagger", evidence.networks["dagger"].provenance["dagger"]["history"], "iteration")
    for panel, title in (("B", "Mean validation miss"), ("C", "Miss of one trajectory")):
        axes[panel].set(title=f"{title} [{scales.miss.unit}]", xlabel="share of the method's steps [%]")
    for each in axes.values():
        logarithmic(each, "y")
    legend_below(figure)
    return figure


def controls(evidence: Evidence, scales: Scales) -> Figure:
    """What the networks command at the states of the optimal flight."""
    reference = evidence.dataset.reference
    throttles, times = reference.commands.shape[1] > 3, reference.times / scales.time.size
    figure, axes = panels("ABC" if throttles else "AB", 3.3)
    axes["A"].plot(times, reference.commands[:, :3], **OPTIMAL)
    if throttles:
        axes["C"].plot(times, reference.commands[:, 3], **OPTIMAL)
        axes["C"].set_title("Throttle")
    for name in ("cloned", "adam"):
        commands = evidence.networks[name](reference.states)
        axes["A"].plot(times, commands[:, :3], color=COLOURS[name], linewidth=1.0, label=TITLES[name])
        apart = np.linalg.norm(commands[:, :3] - reference.commands[:, :3], axis=1)
        axes["B"].plot(times, 0.5 * apart**2, color=COLOURS[name], linewidth=1.0)
        if throttles:
            axes["C"].plot(times, commands[:, 3], color=COLOURS[name], linewidth=1.0)
    axes["A"].set_title("Thrust direction: x, y and z")
    axes["B"].set_title("1 − cosine similarity to the optimum")
    logarithmic(axes["B"], "y")
    for panel in axes.values():
        panel.set_xlabel(f"time [{scales.time.unit}]")
    legend_below(figure)
    return figure


def errors(evidence: Evidence, scales: Scales) -> Figure:
    figure, axes = panels("AB;CD", 5.0)
    for column, (quantity, scale, letters) in enumerate(
        (("Position", scales.miss, "AC"), ("Velocity", scales.speed, "BD"))
    ):
        misses = {
            (name, starts): evidence.flown[name][starts].misses[:, column] / scale.size
            for name in BATCH_METHODS
            for starts in ("training", "unseen")
        }
        everything = np.concatenate(list(misses.values()))
        edges = np.geomspace(0.9 * everything.min(), 1.1 * everything.max(), 60)
        for letter, starts in zip(letters, ("training", "unseen"), strict=True):
            for name in BATCH_METHODS:
                shares = 100 * np.histogram(misses[name, starts], edges)[0] / len(misses[name, starts])
                filled: Any = {"fill": True, "alpha": 0.35} if name == "cloned" else {"linewidth": 1.3}
                axes[letter].stairs(shares, edges, color=COLOURS[name], label=TITLES[name], **filled)
            axes[letter].set(title=f"{quantity} miss [{scale.unit}], {starts} starts", ylabel="flights [%]")
            axes[letter].set_xlim(edges[0], edges[-1])
            logarithmic(axes[letter], "x")
    legend_below(figure)
    return figure


PICTURES = {drawing.__name__: drawing for drawing in (nominal, bundles, losses, controls, errors)}


def write_pictures(evidence: Evidence, folder: Path) -> None:
    reference = evidence.dataset.reference
    scales = Scales.of(reference.mission, reference.time_of_flight)
    with report_style():
        for name, drawing in PICTURES.items():
            write_file(folder / f"{name}.png", picture(drawing(evidence, scales), "png"))
