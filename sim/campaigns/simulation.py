"""Closed-loop flights in the world that guidance was designed for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.progress import Progress, silent
from gcnet.core.starts.definition import Starts
from gcnet.core.symbolic.model import Finish
from gcnet.sim.campaigns.audit import Audit, audit_order, audited
from gcnet.sim.campaigns.campaign import Optimum
from gcnet.sim.campaigns.optimality import Revisable, over_optimum, revised, with_over_optimum
from gcnet.sim.campaigns.requirements import judge
from gcnet.sim.controllers.interface import Controller
from gcnet.sim.controllers.loading import Code, guidance_of, has_guidance, network_of
from gcnet.sim.flight.batches import STORED_SAMPLES, Batch, fly_batches, substeps_for
from gcnet.sim.flight.dispersions import no_errors
from gcnet.sim.flight.loop import check_starts
from gcnet.sim.flight.results import FORMAT_VERSION, Arrivals
from gcnet.sim.flight.telemetry import Telemetry

AUDITED_FLIGHTS = 8


@checked
@dataclass(frozen=True, eq=False)
class Flights:
    """`arrivals` are at each start's optimal time of flight t*, which the spacecraft does not know. `at_cut_off` are
    the same starts flown until guidance itself cuts off, where the code can. `telemetry` is of the first flight.

    Where guidance does not end the flight, `arrivals` are at the end of the flight, and there is no `at_cut_off`.
    """

    mission: AnyMission
    arrivals: Arrivals
    at_cut_off: Arrivals | None
    integrator: Audit
    telemetry: Telemetry

    @property
    def failed(self) -> bool:
        """Whether any flight diverged, hit the centre, ran out of mass, got an invalid command or met a NaN."""
        return any(flown.failed.any() for flown in (self.arrivals, self.at_cut_off) if flown is not None)

    def _compared(self, flown: Arrivals) -> dict[str, Any]:
        return with_over_optimum(flown.summary(), over_optimum(flown, self.at_cut_off or self.arrivals))

    def summary(self) -> dict[str, Any]:
        """The statistics, as plain values in SI units."""
        lowest = model_of(self.mission).limit("minimum_radius") or 0.0
        paths = [requirement for requirement in judge(self.arrivals) if requirement.along]
        return self._compared(self.arrivals) | {
            "above_minimum_radius": not (self.arrivals.lowest_radius < lowest).any(),
            "broken_limits": {each.name: int((~each.met).sum()) for each in paths if not each.met.all()},
            "at_cut_off": None if self.at_cut_off is None else self._compared(self.at_cut_off),
            "integrator": self.integrator.summary(),
        }

    def columns(self) -> dict[str, list[Any]]:
        """Each flight's figures as plain lists."""
        at_cut_off = {} if self.at_cut_off is None else self.at_cut_off.columns()
        return self.arrivals.columns() | {f"cut_off_{name}": values for name, values in at_cut_off.items()}

    def to_json(self) -> dict[str, Any]:
        """The summary, each flight's figures and the first flight's telemetry."""
        return {
            "format_version": FORMAT_VERSION,
            **self.summary(),
            "each_flight": self.arrivals.columns(),
            "each_flight_at_cut_off": None if self.at_cut_off is None else self.at_cut_off.columns(),
            "telemetry": self.telemetry.to_json(),
        }


def nominal_batch(mission: AnyMission, controller: Controller, starts: Starts, substeps: int, to_end: bool) -> Batch:
    """Flights without errors, from starts that know their time of flight. `to_end`, they may last longer than that."""
    model, unknown = model_of(mission), np.full(len(starts), np.nan)
    optimal = unknown if starts.time_of_flight is None else starts.time_of_flight
    if starts.time_of_flight is None and not model.duration:
        raise InputError("The starts have no time of flight. Solve them first with `ground.complete_starts`.")
    durations = np.where(np.isnan(optimal), model.duration or np.nan, optimal)
    check_starts(model, starts.states, durations)
    overrun = (model.longest(durations) - durations) * (to_end or model.finish is Finish.EVENT)
    spent = unknown if starts.cost is None or model.spends_propellant else starts.cost
    if model.spends_propellant and starts.final_mass is not None:
        spent = starts.states[:, model.motion.mass[0]] - starts.final_mass
    optima, errors = np.column_stack([optimal, spent]), no_errors(mission, len(starts))
    return Batch(
        mission, controller, starts.states, durations, overrun, optima, errors, substeps_for(mission, substeps)
    )


def revised_starts(mission: AnyMission, header: Code, starts: Starts, optimum: Optimum) -> Starts:
    """Solved starts, with the figures of any better optimum that the header's own flights lead to."""
    if not (isinstance(optimum, Revisable) and has_guidance(header)):
        return starts
    model, calm = model_of(mission), nominal_batch(mission, guidance_of(header, mission), starts, 1, to_end=True)
    times, spent = revised(calm, optimum).T
    if model.spends_propellant:
        return replace(starts, time_of_flight=times, final_mass=starts.states[:, model.motion.mass[0]] - spent)
    return replace(starts, time_of_flight=times, cost=spent)


def _first_batch(mission: AnyMission, code: Code, starts: Starts, substeps: int) -> Batch:
    """The bare network, since guidance would cut off before t*. Any other flight takes all the code there is."""
    whole = has_guidance(code) and not model_of(mission).cuts_off
    return nominal_batch(mission, (guidance_of if whole else network_of)(code, mission), starts, substeps, to_end=False)


@checked
def fly(
    mission: AnyMission,
    code: Code,
    starts: Starts,
    *,
    cut_off: bool = True,
    substeps: int = 1,
    progress: Progress = silent,
) -> Flights:
    """Fly `code` from each start: an exported ``.h`` or ``.onnx`` file on all cores, or a controller in this process.

    The plant takes at least `substeps` RK4 steps a guidance period, and more if the audit asks for them. With
    `cut_off`, a header's full guidance is flown as well.
    """
    batches = [_first_batch(mission, code, starts, substeps)]
    if cut_off and has_guidance(code) and model_of(mission).cuts_off:
        batches.append(nominal_batch(mission, guidance_of(code, mission), starts, substeps, to_end=True))
    # A dispersed mission is judged at cut-off. Kept on until t*, its engine chatters, and no step is short enough.
    judged = -1 if len(batches) > 1 and model_of(mission).dispersed else 0
    flown: list[Arrivals] = []

    def fly_with(steps: int) -> tuple[Batch, Arrivals, Integers]:
        batches[:] = [replace(batch, substeps=steps) for batch in batches]
        flown[:] = fly_batches(batches, progress=progress, in_process=isinstance(code, Controller))
        return batches[judged], flown[judged], audit_order(flown[judged])[:AUDITED_FLIGHTS]

    check, at_cut_off = audited(fly_with, batches[0].substeps, progress), flown[1] if len(flown) > 1 else None
    (telemetry,) = batches[0][:1].paths(flown[0].times[:1], [STORED_SAMPLES])
    return Flights(mission, flown[0], at_cut_off, check, telemetry)


@checked
def record(mission: AnyMission, code: Code, start: Starts, *, substeps: int = 1) -> Telemetry:
    """Every period of the flight from one start, as `fly` flies it, such as ``starts[3]``."""
    if len(start) != 1:
        raise InputError(f"One flight is recorded at a time, not {len(start)}. Pass starts[row].")
    return _first_batch(mission, code, start, substeps).record(0)[1]
