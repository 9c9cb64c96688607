"""The flights over a body's shape."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from gcnet.core.arrays import Array
from gcnet.core.bodies.shape import Shape
from gcnet.report.drawing import GREEN, GREY, INK, legend_below, panels
from gcnet.report.flights import Flights
from gcnet.report.landing_figures import SAND
from gcnet.report.marks import dispersed
from gcnet.report.scales import length_scale

LIGHT = np.array([-0.45, 0.55, 0.7])  # to the right, up and towards the eye


def _view(flights: Flights, goal: Array) -> Array:
    """As rows: right, up and towards the eye, for a side view of the nominal start and the goal."""
    model = flights.model
    up = np.array(model.target.vertical(goal)) if model.target else goal / np.linalg.norm(goal)
    eye = np.linalg.svd([up, model.start[[*model.motion.position]] - goal])[2][2]
    return np.array([np.cross(up, eye), up, eye])


def _shaded(axes: Axes, shape: Shape, view: Array, corners: Array) -> None:
    normals = shape.areas @ view.T / np.linalg.norm(shape.areas, axis=1, keepdims=True)
    order = np.argsort(corners[:, :, 2].sum(axis=1))
    order = order[normals[order, 2] > 0.0]
    colours = np.outer(0.35 + 0.62 * np.clip(normals[order] @ LIGHT, 0.0, 1.0), to_rgb(SAND))
    axes.add_collection(
        PolyCollection([*corners[order, :, :2]], color=colours, linewidth=0.3, rasterized=True, zorder=1)
    )


def _cut(corners: Array) -> Array:
    """The lines in which faces cross the plane of the picture."""
    following = np.roll(corners, -1, axis=1)
    crosses = (corners[:, :, 2] > 0.0) != (following[:, :, 2] > 0.0)
    a, b = corners[crosses], following[crosses]
    return np.asarray((a + (b - a) * a[:, 2:] / (a[:, 2:] - b[:, 2:]))[:, :2].reshape(-1, 2, 2))


def over_the_body(flights: Flights) -> Figure | None:
    model = flights.model
    if not (
        shapes := list(dict.fromkeys(each.shape for each in (model.body.worlds if model.body else ()) if each.shape))
    ):
        return None
    (figure, axes), places = panels("AB", 4.6), list(model.motion.position)
    goal = model.target.position if model.target else flights.reference.states[-1, places]
    view, scale = _view(flights, goal), length_scale(shapes[-1].reach)

    def seen(points: Array) -> Array:
        return np.asarray((points - goal) @ view.T / scale.size)

    _shaded(axes["A"], shapes[-1], view, seen(shapes[-1].corners))
    for own, title in zip(axes.values(), ("The body", "In section"), strict=True):
        dispersed(own, flights, lambda flight: tuple(seen(flight.states[:, places]).T[:2]))
        own.plot(0, 0, "*", color=GREEN, markeredgecolor="white", markersize=13, label="target", zorder=5)
        own.set(title=title, xlabel=scale.titled("across"), ylabel=scale.titled("up"))
        own.set_aspect("equal", adjustable="datalim")
    axes["B"].update_datalim([(0.0, -0.25 * axes["B"].dataLim.height)])
    for shape, colour, label in zip(shapes[::-1], (INK, GREY), ("surface", "that of the design"), strict=False):
        lines = LineCollection(list(_cut(seen(shape.corners))), color=colour, linewidth=1.0, label=label)
        axes["B"].add_collection(lines, autolim=False)
    legend_below(figure)
    return figure
