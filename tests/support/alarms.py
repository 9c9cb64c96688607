"""Campaigns that count the alarms of a shipped network's envelope monitor."""

from functools import partial

import numpy as np

from gcnet import export
from gcnet.core.mission.two_body import problem_of
from gcnet.core.run.folder import open_run
from gcnet.core.system.parallel import map_tasks
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.dispersions import draw_errors, draw_starts
from gcnet.sim.flight.loop import fly_block

MISSIONS = ("transfer", "landing", "landing-margin")
MOST_FALSE_ALARMS, LEAST_DETECTION, FAR = 1e-3, 0.99, 30  # FR-17


def count_alarms(name, flights, folder):
    """For each factor in `flights`, how many of its flights raise an alarm in their first period, and how many ever do.

    Starts are drawn from the mission's spread times the factor, and flown under the mission's dispersions by the
    exported guidance.
    """
    run = open_run(name)
    guidance = CompiledGuidance(export.to_c(run.network(), folder / "net.h", mission=run.mission))
    fly = partial(_alarms, run.mission, guidance, run.reference().time_of_flight)
    counts = {}
    for factor, count in flights.items():
        blocks = np.array_split(np.arange(count), -(-count // 250))
        counts[factor] = np.vstack(list(map_tasks(partial(fly, factor), blocks))).sum(axis=0).tolist()
    return counts


def _alarms(mission, guidance, duration, factor, seeds):
    problem = problem_of(mission)
    nominal = problem.start * problem.state_unit
    starts, errors = nominal + factor * (draw_starts(mission, seeds) - nominal), draw_errors(mission, seeds)
    guidance.start(len(seeds))
    bias = errors.of("position_bias", "velocity_bias", "mass_bias")[: problem.states]
    inputs = np.vstack([starts.T + bias, *[np.full(len(seeds), duration)] * problem.fixed_time])
    at_once = guidance.command(inputs).status != 0
    ever = at_once.copy()
    if (quiet := np.flatnonzero(~at_once)).size:
        durations, overrun = np.full(quiet.size, duration), (mission.requirements.latest_cutoff - 1) * duration
        block = fly_block(mission, guidance, starts[quiet], durations, errors=errors[quiet], overrun=overrun)
        ever[quiet] = block.monitors.alarms > 0
    return np.column_stack([at_once, ever])
