"""First guesses that really differ: smooth paths, flights under simple laws, and flights that are already known."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.interpolate import make_interp_spline

from gcnet.core.arrays import Array
from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, evaluate
from gcnet.ground.teachers.direct.meshing import resolved
from gcnet.ground.teachers.direct.probing import Probe
from gcnet.ground.teachers.direct.runge_kutta import sample, substeps_for

Mesh = Callable[[int], Array]
"""The nodes, as fractions of a flight of so many laps."""

MOST_LAPS = 25
NUDGE, SWERVE = 1e-3, 0.15  # of each state's scale: how far a path is bent, so that it keeps no symmetry
ROUNDS = 4  # of flights under controls that wander
DRIFT = 3e-3


def mesh(intervals: int, grading: float) -> Array:
    """The nodes, as fractions of the flight."""
    return 1.0 - np.linspace(1.0, 0.0, intervals + 1) ** grading


def along(form: Formulation, times: Array, states: Array, commands: Array, shares: Array) -> Flight:
    """A guess from the rows of a flight, each of whose commands is held until the next."""
    controls = evaluate(form.tight, [form.x, form.steering], states[:-1], form.actuators.steering_of(commands[:-1]))
    nodes = times[-1] * shares
    middles = np.searchsorted(times, 0.5 * (nodes[1:] + nodes[:-1]), "right") - 1
    between = sample(form, Flight(times, states, controls, substeps=4), nodes)[0]
    return form.following(nodes, np.nan_to_num(between), commands[middles])


def probed(form: Formulation, probe: Probe, shares: Array) -> Flight:
    guess = along(form, probe.times, probe.states, form.actuators.commands(probe.states, probe.steering), shares)
    return replace(guess, cost=probe.cost)


def retraced(form: Formulation, reference: Reference, shares: Array) -> Flight:
    return along(form, *reference.held(), shares)


def shifted(form: Formulation, flight: Flight, start: Array, duration: float) -> Flight:
    """A guess for another start, by an offset that fades along the flight. `duration` counts only if that is fixed."""
    states = flight.states + np.outer((1.0 - flight.shares) ** 2, start - flight.states[0])
    states[0] = start
    commands = form.actuators.commands(flight.states[:-1], flight.controls[:, : form.steering.numel()])
    guess = form.following(duration * flight.shares if form.timed else flight.times, states, commands)
    return replace(guess, substeps=flight.substeps)


def fresh(form: Formulation, start: Array, nodes: Mesh, duration: float | None = None) -> Iterator[Flight]:
    """The likeliest first, and each only when it is asked for. `duration` is that of a like flight, if known."""
    rng, prober = np.random.default_rng(0), lambda: form.prober
    longest = duration if form.timed and duration else form.reach_in_time

    def bent(guess: Flight, size: float = NUDGE) -> Flight:
        bump = size * np.outer(np.sin(np.pi * guess.shares), rng.normal(size=len(start))) * form.unit * ~form.spent
        noise = size * rng.normal(size=len(form.low)) * (form.high - form.low) * (not form.ends_exactly)
        guess = replace(guess, states=guess.states + bump, controls=(guess.controls + noise).clip(form.low, form.high))
        return replace(guess, substeps=substeps_for(form, guess, reach=0.8))

    def flown(probe: Probe, aimed: bool = False) -> Flight:
        shares = nodes(min(form.laps(probe.states), MOST_LAPS))
        guess = probed(form, probe, shares)
        if form.timed:
            guess = replace(guess, times=longest * shares)
        if aimed:
            guess = replace(
                guess, states=guess.states + np.outer(shares**2, form.end_near(probe.states[-1]) - probe.states[-1])
            )
        guess = bent(guess, 0.1 * NUDGE)
        return guess if aimed else resolved(form, guess, DRIFT)

    def straight(probe: Probe, size: float = NUDGE) -> Flight:
        """To the end that the probe suggests, and in its time."""
        times = (longest if form.timed else probe.times[-1]) * nodes(1)
        steering = make_interp_spline(probe.times, probe.steering, k=1)(nodes(1)[:-1] * probe.times[-1])
        return bent(form.guess(times, form.smooth_path(start, times, form.end_near(probe.states[-1])), steering), size)

    smooth = map(bent, form.smooth_guesses(start, nodes(1), duration))
    if form.model.baseline and form.probes:  # which set the scales for all others, whatever the order of the starts
        yield from map(flown, prober().baseline(start, longest))
    if form.ends_exactly:
        yield from smooth
    probes = form.probes
    if not np.array_equal(start, form.model.start) or longest != form.reach_in_time:
        probes = prober().constant(start, longest)
    winds = bool(probes) and probes[0].arrived and form.laps(probes[0].states) > 1
    if not winds:
        yield from islice(smooth, 1)
    if probes and probes[0].arrived:
        yield flown(probes[0])
        yield from [straight(probes[0])] * (not winds)
    steered = prober().greedy(start, longest, duration or form.time_unit)
    yield from (flown(each) for each in steered[:1] if each.arrived)
    for number in range(ROUNDS * bool(probes)):
        wandering = prober().varied(start, longest, prober().ranked([*probes, *steered])[:4], number)
        probes = [*probes, *wandering]
        yield from (flown(each, aimed=bool(number % 2)) for each in wandering[:1] if each.arrived)
        if not winds:
            yield from islice(smooth, 1)
            yield from (straight(each, SWERVE) for each in wandering[1:2] if each.arrived)
    yield from smooth
