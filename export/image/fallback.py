"""The simple law that an image carries, as a program for onboard/flight/gcnet_fallback.h."""

from dataclasses import dataclass

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.definition import Network
from gcnet.core.network.program import Program, registers_for
from gcnet.core.symbolic.laws import rate_limited, unseen_by
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.program import Formulas, Recorder
from gcnet.core.symbolic.sensing import design_state, readings_of
from gcnet.core.symbolic.soft_landing import TRIM, Law, soft_landing
from gcnet.core.symbolic.symbols import substituted, symbols, uses
from gcnet.onboard.image import Status

CASES = 128
AGREEMENT, AGREEING = 0.01, 0.9  # of a control's range, in so many of the cases: the others may lie at a switch
LANDING_DEFAULTS = (Status.OUTSIDE_ENVELOPE, Status.UNVERIFIED, Status.CANNOT_LAND)  # if the actuators are weak
TOO_WEAK = 1.25  # times the monitor's limit: at the limit itself, each false alarm would give up the site


@dataclass(frozen=True, eq=False)
class Fallback:
    """`law` is "baseline" or "soft landing". Without a `program`, the `remark` says why the image cannot carry it."""

    law: str
    program: Program | None = None
    defaults: tuple[Status, ...] = ()
    remark: str | None = None


def too_weak(network: Network) -> float | None:
    """The share of their effect that the actuators lack when the law takes over, if the monitors estimate that.

    A network with a memory makes up for weak actuators itself, and keeps its site.
    """
    monitors = None if network.memory else network.monitors
    return TOO_WEAK * float(monitors.limits[0]) if monitors and "weaker" in monitors.names[1] else None


def _cases(model: SymbolicModel) -> Array:
    """The program's inputs, one case a column, on the way from the starts to the aim."""
    random = np.random.default_rng(0)
    starts, left = model.starts(random.standard_normal((CASES, model.start_draws))), random.random((CASES, 1)) ** 3
    states = np.where(np.isnan(model.aim), starts, model.aim + left * (starts - model.aim))
    commands = np.column_stack([random.uniform(control.low, control.high, CASES) for control in model.controls])
    if model.engine:
        commands[:, :3] /= np.linalg.norm(commands[:, :3], axis=1, keepdims=True)
    to_go = [left * (model.duration or 0.0)] * model.timed
    sites = model.divert(random.standard_normal((CASES, 3)))[0]
    return np.hstack([readings_of(model, states, commands), *to_go, sites, commands, 0.1 * left]).T


def _recorded(model: SymbolicModel, law: Law) -> Program | str:
    if hidden := unseen_by(model, law.commands):
        return f"it reads `{hidden[0]}`, which no sensor gives"
    if model.clock not in (None, *model.sensor_of) and not model.timed and uses(law.commands, model.x[-1:]):
        return "it reads the time, which no sensor gives"
    inputs, cases = symbols("input", len(model.inputs)), _cases(model)
    outputs = substituted([*rate_limited(model, law.commands), law.trim], model.x, design_state(model, inputs))
    formulas, recorder = Formulas(outputs, [*inputs, *model.site, *model.previous, TRIM]), Recorder(cases)
    terms = formulas.recorded(recorder.inputs)
    if formulas.left_out:
        return f"the flight code cannot work out {', '.join(f'`{name}`' for name in sorted(formulas.lacking))}"
    if not (program := recorder.finished(terms, [1.0] * len(terms), registers_for(len(inputs)))):
        return "it is too large for the flight code"
    exact, found = formulas(cases), program(cases, lambda values: values.astype(np.float32).astype(float))
    ranges = np.array([*(control.high - control.low for control in model.controls), 1.0])
    agree = (np.abs(found - exact) <= AGREEMENT * ranges[:, None]) | ~np.isfinite(exact)
    return program if agree.all(axis=0).mean() >= AGREEING else "single precision is too coarse for it"


def fallback_of(model: SymbolicModel) -> Fallback | None:
    """The model's baseline, or else for a landing gcnet's own law."""
    law = Law(model.baseline, hy.expression(0.0)) if model.baseline else soft_landing(model)
    if law is None:
        return None
    name, defaults = ("baseline", ()) if model.baseline else ("soft landing", LANDING_DEFAULTS)
    with np.errstate(all="ignore"):
        found = _recorded(model, law)
    return Fallback(name, remark=found) if isinstance(found, str) else Fallback(name, found, defaults)
