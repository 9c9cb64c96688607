"""The keys of a mission file that give a body's shape and harmonics."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.fields import ConflictError, require

if TYPE_CHECKING:
    from gcnet.core.bodies.shape import Shape
    from gcnet.core.mission.schema import Mission

FILE_KEYS = tuple((table, key) for table in ("dynamics", "truth") for key in ("shape", "harmonics"))


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ConflictError(key, str(error)) from error


def stated(mission: Mission, table: str, key: str) -> Any:
    """What [truth] does not state is as in [dynamics]."""
    value = getattr(getattr(mission, table), key) or getattr(mission.dynamics, key)
    return value or (mission.dynamics.body_radius if key == "harmonics_radius" else None)


def has_body(mission: Mission, table: str = "truth") -> bool:
    return bool(stated(mission, table, "shape") or stated(mission, table, "harmonics"))


def shape_in(mission: Mission, table: str = "dynamics") -> Shape:
    from gcnet.core.bodies.shape import metres_in, shape_of  # SciPy takes a while to import

    with _blaming(f"{table}.shape_unit"):
        unit = metres_in(stated(mission, table, "shape_unit"))
    with _blaming(f"{table}.shape"):
        return shape_of(stated(mission, table, "shape"), unit)


def site_on_shape(mission: Mission) -> tuple[Array, Array]:
    """The target's position, and as columns east, north and up there."""
    target, shape = mission.target, shape_in(mission)
    require(target.radius is None, "target.radius", "does not go with a `shape`, on which the site lies. Remove it.")
    with _blaming("target.latitude"):
        position, axes = shape.site(target.latitude or 0.0, target.longitude or 0.0)
    return position + (target.altitude or 0.0) * axes[:, 2], axes


def ground_under(mission: Mission, position: tuple[float, ...]) -> tuple[Array, float]:
    """The direction away from the nearest point of the shape, and the height over that."""
    from gcnet.core.bodies.polyhedron import polyhedron_of

    plane = polyhedron_of(shape_in(mission)).ground(np.array([position]))[0]
    return plane[:3], float(plane[3])


def vertical_on_shape(mission: Mission) -> Array:
    """At the target."""
    located = mission.target.latitude is not None
    return site_on_shape(mission)[1][:, 2] if located else ground_under(mission, mission.target.position)[0]


def check(mission: Mission) -> None:
    for table in ("dynamics", "truth"):
        own, mu = getattr(mission, table), stated(mission, table, "mu")
        for key, detail in (("shape", "shape_unit"), ("harmonics", "harmonics_radius")):
            require(getattr(own, key) or not getattr(own, detail), f"{table}.{detail}", f"needs `{key}`. Add that.")
            if getattr(own, key):
                require(mu, f"{table}.{key}", "needs the body's `mu` under [dynamics]. Add that.")
                example = '"km"' if key == "shape" else '"16 km"'
                require(stated(mission, table, detail), f"{table}.{detail}", f"is missing. Give it, as in {example}.")
        twice = "is already in the `shape` or the `harmonics`. Remove it."
        require(not (own.j2 and has_body(mission, table)), f"{table}.j2", twice)
        if own.shape:
            shape = shape_in(mission, table)
            with _blaming(f"{table}.shape_unit"):
                shape.check_density(mu)
        if own.harmonics:
            from gcnet.core.bodies.harmonics import harmonics_of

            with _blaming(f"{table}.harmonics"):
                harmonics_of(own.harmonics, stated(mission, table, "harmonics_radius"))
    if mission.dynamics.shape:
        for key in ("ground", "ground_depth"):
            unstated = getattr(mission.requirements, key) is None
            require(unstated, f"requirements.{key}", "does not go with a `shape`, which is the ground. Remove it.")
    level = "needs level ground, which a `shape` has not. Remove one of them."
    for table, key in (("divert", "distance"), ("dispersions", "ground_height")):
        require(
            not (getattr(getattr(mission, table), key) and stated(mission, "truth", "shape")), f"{table}.{key}", level
        )
    if has_body(mission):
        require(not mission.target.orbit, "target.orbit", "does not go with a `shape` or `harmonics`. Use `j2`.")
    by_shooting = "is for a body without a `shape` or `harmonics`. Remove it."
    require(
        mission.objective.revolutions is None or not has_body(mission, "dynamics"), "objective.revolutions", by_shooting
    )
