"""Short formulas for a body's gravity and terrain, fitted most closely where a flight begins and ends.

The solver, training and the flight code use these. Verification flies the body itself.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.bodies.polyhedron import polyhedron_of
from gcnet.core.bodies.shape import Shape
from gcnet.core.bodies.world import DEPTH, Masses, World, directions, on_surface, within
from gcnet.core.sparse_fit import best_terms, weights_for

MOST_MASSES, ENOUGH = 10, 1e-5  # the flight code has room for the four constants of each
MOST_HILLS, MOST_RESERVE = 20, 0.3
SAMPLES, RIDGE = 600, 1e-8
ELSEWHERE, ROUNDABOUT = 0.05, 0.5  # the weight of the field away from a landing's approach, if that is direct or not

Ends = tuple[tuple[float, ...], ...]  # the positions of the start and of the target


def _about(centres: Array, nearest: float, farthest: float, random: np.random.Generator) -> Array:
    """A point near each centre, at distances of every order of size."""
    distances = nearest * (farthest / nearest) ** random.random((len(centres), 1))
    return np.asarray(centres + distances * directions(random, len(centres)))


def _airspace(world: World, ends: Array, lands: bool, random: np.random.Generator) -> tuple[Array, Array]:
    """Points that a flight between the `ends` may pass, and how much each matters."""
    (start, goal), (low, high) = ends, np.sort(np.linalg.norm(ends, axis=1))
    parts = random.random((SAMPLES, 1)) ** 2
    line = goal + parts * (start - goal)
    corridor = line + 0.25 * parts * np.linalg.norm(start - goal) * random.standard_normal(line.shape)
    around = low * (1.5 * high / low) ** random.random((SAMPLES // 2, 1)) * directions(random, SAMPLES // 2)

    def is_free(points: Array, slack: float) -> Flags:
        heights = world.solid.ground(points)[:, 3] if world.solid else np.linalg.norm(points, axis=1) - low
        return np.asarray(heights >= -slack * low)

    elsewhere = ELSEWHERE if lands else 1.0
    if lands and not is_free(line, 0.02).all():  # it must go round the body, and may come down from any side
        corridor, elsewhere = _about(np.tile(goal, (SAMPLES, 1)), 0.01 * low, 2.0 * low, random), ROUNDABOUT
    points, weights = np.vstack([corridor, around]), np.repeat([1.0, elsewhere], [SAMPLES, len(around)])
    return points[free := is_free(points, 1e-9)], weights[free]


@lru_cache(maxsize=4)
def design_masses(design: World, truth: World, ends: Ends, lands: bool) -> tuple[Masses, Array]:
    """A few point masses with much the gravity of the `design`, and the shares that suit the `truth` instead."""
    random = np.random.default_rng(0)
    # A design that is a point has no use for the places but to show training the truth, and so leaves them to that.
    placed = design if design != World() else truth
    points, weights = _airspace(placed, np.array(ends), lands, random)
    if shape := placed.shape:
        seeds = np.vstack([on_surface(shape, random, SAMPLES // 2), points[::2]])
        places, softening = within(shape, seeds, random), 0.2 * DEPTH * shape.radius
    else:
        radius = np.linalg.norm(ends, axis=1).min()
        places, softening = 0.7 * radius * 0.1 ** random.random((SAMPLES, 1)) * directions(random, SAMPLES), 0.0
    if kept := placed is not design or not shape:
        places, softening = np.vstack([np.zeros(3), places]), 0.0
    pulls = {world: world.pull(points) for world in {placed, truth}}
    weights = (weights / np.linalg.norm(pulls[placed], axis=1))[:, None]
    terms = (Masses(places, None, softening).terms(points) * weights[:, :, None]).reshape(points.size, -1)
    terms = np.vstack([terms, np.full(len(places), 10.0)])  # the whole mass
    wanted = {world: np.append(pull * weights, 10.0) for world, pull in pulls.items()}
    chosen = best_terms(terms, wanted[placed], MOST_MASSES, RIDGE, kept=int(kept), enough=ENOUGH)
    own, true = (weights_for(terms[:, chosen], wanted[world], RIDGE) for world in (placed, truth))
    return Masses(places[chosen], own if placed is design else np.eye(len(own))[0], softening), true


def ball_under(shape: Shape, position: Array, up: Array) -> float:
    """The radius of a ball that touches the surface under a site, and hardly reaches out of the body anywhere."""
    radii, solid = shape.radius * 0.8 ** np.arange(18), polyhedron_of(shape)
    below = solid.ground(position[None])[0, 3]
    fits = -solid.ground(position - np.outer(below + radii, up))[:, 3] >= 0.85 * radii
    return float(below + radii[fits.argmax() if fits.any() else -1])


class Terrain(NamedTuple):
    """The height over a shape as a sum of rounded distances, from `centres` and with these `widths`.

    It is most exact at the `ends`. Its error grows away from them, and so does the `reserve` that it keeps for that.
    """

    centres: Array
    widths: Array
    weights: Array  # of 1, x, y, z and each distance
    ends: Array
    near: float
    far: float
    reserve: float = 0.0

    def remoteness(self, position: Sequence[Any] | Array) -> Any:
        """About the distance from the nearer end, but between `near` and `far`."""
        squares = (sum((r - at) * (r - at) for r, at in zip(position, end, strict=True)) for end in self.ends.tolist())
        return (sum(1.0 / (square + self.near**2) for square in squares) + self.far**-2) ** -0.5

    def height(self, position: Sequence[Any]) -> Any:
        """As an expression, less the reserve."""
        hills = zip(self.centres.tolist(), self.widths.tolist(), strict=True)
        squares = (
            [(r - c) * (r - c) for r, c in zip(position, at, strict=True)] + [hy.expression(w * w)] for at, w in hills
        )
        terms = [hy.expression(1.0), *position, *(hy.sqrt(hy.sum(each)) for each in squares)]
        fitted = hy.sum([weight * term for weight, term in zip(self.weights.tolist(), terms, strict=True)])
        return fitted - self.reserve * (self.remoteness(position) - self.near)


@lru_cache(maxsize=4)
def design_terrain(shape: Shape, way: Ends, near: float) -> Terrain:
    """Exact to well within `near` at both ends of the `way`."""
    random, solid, radius = np.random.default_rng(0), polyhedron_of(shape), shape.radius
    ends = np.array(way)
    scale = Terrain(ends, ends, ends, ends, near, radius).remoteness
    close = _about(ends[[0, 1, 1, 1] * (SAMPLES // 4)], near, 2.0 * radius, random)
    planes = solid.ground(close)
    surface = np.vstack([close - planes[:, :3] * planes[:, 3:], on_surface(shape, random, 2 * SAMPLES)])
    beside = surface + 0.4 * scale(surface.T)[:, None] * random.standard_normal(surface.shape)
    farthest = 10.0 * max(shape.reach, *np.linalg.norm(ends, axis=1))
    points = np.vstack(
        [ends, surface, beside[::2], close[::2], _about(np.zeros((200, 3)), 0.3 * radius, farthest, random)]
    )
    heights = solid.ground(points)[:, 3]
    weights = 1.0 / (scale(points.T) + 4.0 * np.abs(heights))
    weights[:2] *= 30.0

    centres = np.vstack([beside[::4], within(shape, surface[::6], random)])
    widths = scale(centres.T) * 0.1 ** random.random(len(centres))
    squares = (points**2).sum(axis=1)[:, None] - 2.0 * points @ centres.T + (centres**2).sum(axis=1)
    terms = np.column_stack([np.ones(len(points)), points, np.sqrt(squares + widths**2)])
    chosen = best_terms(terms * weights[:, None], heights * weights, 4 + MOST_HILLS, 1e-10, kept=4, enough=0.002)
    fitted = weights_for(terms[:, chosen] * weights[:, None], heights * weights, 1e-10)
    errors = terms[2 : 2 + len(surface), chosen] @ fitted / scale(surface.T)
    hills, reserve = np.array(chosen[4:], int) - 4, float(np.clip(np.quantile(errors, 0.995), 0.0, MOST_RESERVE))
    return Terrain(centres[hills], widths[hills], fitted, ends, near, radius, reserve)
