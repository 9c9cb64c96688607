"""A body with a shape or with harmonics, whose gravity and surface a model flies in."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.bodies.design import Ends, ball_under, design_masses, design_terrain
from gcnet.core.bodies.harmonics import harmonics_of
from gcnet.core.bodies.shape import metres_in, shape_of
from gcnet.core.bodies.world import World, world_of
from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Function
from gcnet.core.modelling.errors import Error
from gcnet.core.modelling.formula import expression_of
from gcnet.core.modelling.quantities import Quantity, positive, three, value_in
from gcnet.core.modelling.starts import start_of
from gcnet.core.modelling.values import Mistaken
from gcnet.core.parsing.text import quoted, read_bytes
from gcnet.core.symbolic.body import SymbolicBody
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import Parameter
from gcnet.core.symbolic.symbols import length, substituted, uses
from gcnet.core.symbolic.target import Site
from gcnet.core.usercode.kept import MOST_BYTES, KeptFile

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

File = str | PathLike[str] | KeptFile
SAME_UP = 0.9  # the cosine within which a target's own vertical stands for the surface's, as on an edge


def _kept(file: Any) -> Any:
    if isinstance(file, Mistaken):
        return Mistaken(_kept(file.design), _kept(file.truth))
    if isinstance(file, str | PathLike):
        return KeptFile.of(fspath(file), read_bytes(Path(file), limit=MOST_BYTES, kind="a body's file"))
    if not isinstance(file, KeptFile | None):
        raise InputError(f'{quoted(file)} is not the name of a file. Give one, as in shape="eros.obj".')
    return file


def _sides(value: Any) -> tuple[Any, Any]:
    return (value.design, value.truth) if isinstance(value, Mistaken) else (value, value)


@dataclass(frozen=True)
class Body:
    """It adds its gravity to the rates, and its `shape` is the ground. The model's position is in the body's axes.

    `mu` is a quantity or a function of `p`. The `harmonics` refer to the `radius`. All but `mu` may be `Mistaken`.
    """

    mu: Quantity | Function
    _: KW_ONLY
    shape: File | Mistaken | None = None
    unit: str | Mistaken | None = None
    harmonics: File | Mistaken | None = None
    radius: Quantity | Mistaken | None = None

    def __post_init__(self) -> None:
        for name in ("shape", "harmonics"):  # now, while a run keeps what the user's code reads
            object.__setattr__(self, name, _kept(getattr(self, name)))

    @property
    def files(self) -> tuple[KeptFile, ...]:
        return tuple(dict.fromkeys(filter(None, (*_sides(self.shape), *_sides(self.harmonics)))))

    def _worlds(self) -> Iterator[World]:
        stated = map(_sides, (self.shape, self.unit, self.harmonics, self.radius))
        for shape, unit, harmonics, radius in zip(*stated, strict=True):
            if (shape and unit is None) or (harmonics and radius is None):
                raise InputError('needs the `unit` of a shape, as in "km", and the `radius` that harmonics refer to.')
            yield world_of(
                shape and shape_of(shape, metres_in(unit)), harmonics and harmonics_of(harmonics, positive(radius, "m"))
            )

    def site(self, latitude: Quantity, longitude: Quantity) -> tuple[Array, Array]:
        """The position on the shape, and a matrix whose columns are east, north and up there."""
        if not (shape := next(self._worlds()).shape):
            raise InputError("a site needs a Body with a `shape`. Give one.")
        if abs(angle := value_in(latitude, "rad")) > np.pi / 2 + 1e-12:
            raise InputError(f'the latitude {quoted(latitude)} is over 90 degrees. Give its unit, as in "-40 deg".')
        return shape.site(angle, value_in(longitude, "rad"))

    def declare(self, model: "DeclaredModel") -> None:
        if not (self.files and model.centred and len(model.motion.velocity) == 3):
            raise InputError(
                "needs a `shape` or `harmonics`, three states each of position and velocity, and "
                "`frame=BodyFrame(rotation_rate)`."
            )
        mu = expression_of(model.of_efforts(self.mu) if callable(self.mu) else value_in(self.mu, "m^3/s^2"))
        if uses([mu], [*model.x, *model.w]):
            raise InputError("needs `mu` as a quantity, or as a function of the parameters alone.")
        design, truth = self._worlds()
        first, draws = start_of(model.reader, model.state_units)
        central = substituted(
            [mu, *model.motion.of("position", first)],
            [*draws, *model.p],
            [*[0.0] * len(draws), *model.nominal_parameters],
        )
        nominal_mu, *start = hy.cfunc(central, [model.held], opt_level=0, batch_size=1)([0.0]).tolist()
        ends = (tuple(start), tuple(model.target.position.tolist() if model.target else start))
        for world in (design, truth):
            _check(world, nominal_mu, np.array(ends))
        if model.target and design.shape:
            model.target = _on_the_shape(model.target, design)

        true = model.parameter(Parameter("body", "truth", shift=1.0)) if design != truth else hy.expression(0.0)
        for name in ("pull x", "pull y", "pull z", "up x", "up y", "up z", "level"):
            model.parameter(Parameter(f"body {name}", "body"))
        position, lands = model.motion.of("position", model.x), bool(model.target and model.target.lands)
        masses, true_shares = design_masses(design, truth, ends, lands)
        shares = zip(masses.shares.tolist(), (true_shares - masses.shares).tolist(), strict=True)
        field = masses._replace(shares=[own + true * more if more else own for own, more in shares]).pull(position)
        for place, pull, residual in zip(model.motion.velocity, field, model.p[-7:-4], strict=True):
            model.rates[place] += mu * (pull + residual)
        lift = _lift(model.target, design, truth) if lands and truth.shape != design.shape else 0.0
        body = SymbolicBody((design, truth), position, true, field, model.p[-7:-4], model.p[-4:], lift)
        model.body = replace(body, limits=tuple(_limits(body, ends, model.target)))


@dataclass(frozen=True)
class Sunlight(Error):
    """An acceleration that stays fixed in space while the frame turns, in the frame's axes at the start."""

    push: Sequence[Quantity]

    def declare(self, model: "DeclaredModel") -> None:
        if len(places := model.places_of("velocity")) != 3:
            raise InputError("Sunlight needs three states of velocity. Name them in `roles`.")
        for place, axis, size in zip(places, "xyz", three(self.push, "m/s^2").tolist(), strict=True):
            model.parameter(Parameter(f"sunlight_{axis}", "sunlight", shift=size, unit="m/s^2"))
            model.rates[place] += model.p[-1]
        model.inertial = model.p[-3:-1] if model.centred else []


def declare_body(model: "DeclaredModel", body: object) -> None:
    if body is not None:
        if not isinstance(body, Body) or model.orbit:
            raise InputError(
                'must be as in Body("4.46e5 m^3/s^2", shape="eros.obj", unit="km"), with no Orbit as the target.'
            )
        body.declare(model)


def _check(world: World, mu: float, ends: Array) -> None:
    if world.shape and world.solid:
        world.shape.check_density(mu)
        if (height := world.solid.ground(ends)[0, 3]) <= 0.0:
            raise InputError(f"{world.shape.name}: the nominal start is {-height:.4g} m inside it. Raise the start.")
    elif world.harmonics and (lowest := world.harmonics.lowest) >= np.linalg.norm(ends, axis=1).min():
        raise InputError(
            f"{world.harmonics.name}: diverges within {lowest:.4g} m of the centre, where the start or the target is. "
            "Give the body's shape too."
        )


def _on_the_shape(site: Site, world: World) -> Site:
    """The shape takes the place of its ground, and gives a target that lands its vertical."""
    assert world.shape and world.solid
    if not site.lands:
        return replace(site, ground=None)
    normal = world.solid.ground(site.position[None])[0, :3]
    up = site.up if site.up is not None and site.up @ normal > SAME_UP else normal
    return replace(site, up=up, ground=None, ball=ball_under(world.shape, site.position, up))


def _lift(site: Any, design: World, truth: World) -> float:
    """Along the vertical. Without a shape, the ground is through the target."""
    up = np.array(site.vertical(site.position))
    levels: list[Any] = [
        world.shape.crossings(site.position, up)[0] if world.shape else [] for world in (design, truth)
    ]
    return float(min(levels[1], key=abs, default=0.0) - min(levels[0], key=abs, default=0.0))


def _limits(body: SymbolicBody, ends: Ends, site: Site | None) -> Iterator[Measure]:
    """The terrain only guides, since it is the shape itself that ends a flight."""
    (design, truth), position, lift = body.worlds, body.position, body.raised
    if design.shape:
        near = site.tolerance[0] if site else 1e-3 * design.shape.radius
        terrain = design_terrain(design.shape, ends, near)
        margin = 0.2 * near + 0.02 * terrain.remoteness(position)
        yield Measure("terrain", "m", lift - terrain.height(position), 0.2 * near, margin, along=True, judged=False)
    lowest = max((each.harmonics.lowest for each in (design, truth) if each.harmonics and not each.shape), default=0.0)
    if lowest > 0.3 * (radius := float(np.linalg.norm(ends, axis=1).min())):
        yield Measure("harmonics_radius", "m", length(position), lowest, 0.1 * (radius - lowest), True, at_least=True)


def check_ending(model: "DeclaredModel") -> None:
    """What a body asks of the parts that are declared after it."""
    if not model.body:
        return
    if (model.diverts or uses([model.ground_level], model.p)) and any(world.shape for world in model.body.worlds):
        raise InputError("a Divert or a GroundHeight needs level ground, which a shape has not. Remove one of them.")
    if (solid := model.body.worlds[0].solid) and (site := model.target):
        height, tolerance = solid.ground(site.position[None])[0, 3], site.tolerance[0]
        if model.touches_down and abs(height) > 0.1 * tolerance:
            raise InputError(
                f"the target of a touchdown is {height:.4g} m over the shape. Give it by latitude and longitude."
            )
        if not model.touches_down and height < tolerance:
            raise InputError(
                f"the target is {height:.4g} m over the shape, which a flight within its tolerance would hit. "
                "Raise it, or end the flight by a touchdown."
            )
