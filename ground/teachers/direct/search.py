"""From first guesses to solutions: what is tried when an attempt fails, and when enough has been tried."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.reference.definition import AGREEING, Reference
from gcnet.core.symbolic.model import Finish
from gcnet.ground.teachers.direct.any_model import AnyModel
from gcnet.ground.teachers.direct.creeping import crept
from gcnet.ground.teachers.direct.formulation import FLATNESS, Flight, Formulation, evaluate
from gcnet.ground.teachers.direct.guesses import retraced
from gcnet.ground.teachers.direct.ipopt import Start
from gcnet.ground.teachers.direct.meshing import resolved
from gcnet.ground.teachers.direct.point_mass import PointMass
from gcnet.ground.teachers.direct.runge_kutta import substeps_for
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

STAGES = ((1e2, 1e-2, 10.0), (1e4, 1e-4, 3.0))  # the firmness of the limits, the smoothing, and times the blunting
CLEAR_MISS = 1e-3  # in scaled units
SAME = 5e-3  # of a cost
NEGLIGIBLE = 1e-2  # of a usual cost


@lru_cache(maxsize=4)
def formulation_of(mission: AnyMission) -> Formulation:
    model = model_of(mission)
    reaches = model.finish is not Finish.EVENT or model.clearance == model.altitude  # another event may come sooner
    return PointMass(model, model.target) if model.target and model.is_point_mass and reaches else AnyModel(model)


def usual_cost(form: Formulation, guess: Flight) -> float:
    """That of the guess with its controls at random, and with an end anywhere along it."""
    controls = np.random.default_rng(0).uniform(form.low, form.high, guess.controls.shape)
    controls = evaluate(form.tight, [form.x, form.v], guess.states[1:], controls).clip(form.low, form.high)
    costs = evaluate(ca.vertcat(form.cost_rate, form.final_cost), [form.x, form.v], guess.states[1:], controls)
    rates, finals = np.abs(np.nan_to_num(costs, posinf=0.0, neginf=0.0)).T
    return 0.5 * float(rates @ np.diff(guess.times)) + float(np.median(finals)) or 1.0


def sized_like(form: Formulation, reference: Reference, shares: Array, drift: float) -> Flight:
    """The reference as a guess, with nodes, `shares` among them, and RK4 steps that keep `drift`."""
    guess = retraced(form, reference, shares)
    return resolved(form, replace(guess, substeps=substeps_for(form, guess, reach=1.0)), drift)


def by_stages(transcription: Transcription, guess: Flight, terms: Terms, start: Start) -> tuple[Flight | None, ...]:
    """A solution, begun with smooth controls and limits that give way, and the last flight on the way to it."""
    nearest = None
    for firmness, smoothing, blunter in STAGES:
        stage = replace(
            terms,
            firmness=firmness,
            smoothing=max(smoothing, terms.smoothing),
            blunting=blunter * terms.blunting,
            rounding=blunter * terms.rounding,
        )
        if not (eased := transcription.solve(nearest or guess, stage, Start.WARM if nearest else start)):
            break
        if nearest and eased.shortfall > max(0.9 * nearest.shortfall, CLEAR_MISS):  # a firmer hand does not help
            return None, eased
        nearest = eased
    return nearest and transcription.solve_tightly(nearest, terms, Start.WARM), nearest


@dataclass
class Search:
    """The solutions at the nodes that guesses have led to, the cheapest first, and the flights that fell `short`."""

    transcription: Transcription
    terms: Terms
    found: list[Flight] = field(default_factory=list)
    short: list[Flight] = field(default_factory=list)
    tried: int = 0

    def attempt(self, guess: Flight, start: Start = Start.COLD) -> Flight | None:
        transcription, self.tried = self.transcription, self.tried + 1
        flight = transcription.solve_tightly(guess, self.terms, start)
        if not (flight and flight.converged) and transcription.form.laps(guess.states) > 1:
            flight = crept(transcription, guess, self.terms) or flight
        if not (flight and flight.converged):
            staged, nearest = by_stages(transcription, guess, self.terms, (Start.STEADY, Start.COLD)[self.tried % 2])
            flight = staged or flight
            if nearest and not flight:
                self.short = sorted([*self.short, nearest], key=lambda each: each.shortfall)
        self.found = sorted([*self.found, *filter(None, [flight])], key=lambda each: each.cost)
        return flight

    def same(self, cost: float, other: float) -> bool:
        return abs(cost - other) <= SAME * max(abs(cost), NEGLIGIBLE * self.terms.usual_cost)

    def agreeing(self, flight: Flight) -> int:
        return sum(each.is_optimum and self.same(flight.cost, each.cost) for each in self.found)

    def hopeless(self, guesses: int) -> bool:
        """Whether none has led to a solution, and so many to the same nearest miss."""
        least = self.short[0].shortfall if self.short and not self.found else 0.0
        return least > CLEAR_MISS and sum(each.shortfall < 1.02 * least for each in self.short) >= guesses

    def run(self, guesses: Iterable[Flight], enough_work: float, most_work: float) -> None:
        """Until all agree, or as many again as disagree. With any solution, `enough_work` also ends it."""
        transcription = self.transcription
        began = transcription.work
        for guess in guesses:
            # No one guess may take all that is left.
            transcription.most_work = transcription.work + 0.5 * (enough_work if self.found else most_work)
            self.attempt(guess)
            agreeing = self.agreeing(self.found[0]) if self.found else 0
            settled = agreeing >= AGREEING + min(len(self.found) - agreeing, AGREEING)
            if (
                settled
                or self.hopeless(AGREEING * (2 - transcription.form.ends_exactly))
                or transcription.work - began > (enough_work if self.found else most_work)
            ):
                break
        transcription.most_work = np.inf


def true_to_its_limits(form: Formulation, flight: Flight, terms: Terms) -> Terms:
    """The terms, with less rounding if a rounded limit holds this flight much further back than the true one."""
    limits = [each for each in form.path if each.stated is not None]
    symbols = [form.x, form.v, ca.vertcat(form.before, form.gap, form.left, form.margin, form.first, form.rounding)]
    pairs = ca.vertcat(ca.SX(0, 1), *(each for limit in limits for each in (limit.slack, limit.stated)))
    for rounding in terms.rounding * np.array([1.0, 0.1, 0.01]):
        rest = np.tile([form.model.period, 1.0, 0.0, *flight.states[0], rounding], (len(flight.controls), 1))
        slacks = evaluate(pairs, symbols, flight.states[1:], flight.controls, np.hstack([flight.controls, rest]))
        if not ((slacks[:, ::2] < 1e-5) & (slacks[:, 1::2] > 1e-3 * FLATNESS)).any():
            break
    return replace(terms, rounding=float(rounding))
