"""Closed-loop flights of the shipped networks, with faults put into the samples that their guidance is given."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from gcnet import export
from gcnet.core import open_run
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.model import Finish
from gcnet.core.symbolic.period import Ending
from gcnet.onboard.image import read_header
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.controllers.interface import Command
from gcnet.sim.flight.dispersions import draw_errors, draw_starts
from gcnet.sim.flight.loop import fly_block

LONGEST = 700  # periods; a longer flight is joined this far from its end


class Tampered:
    """Guidance that is given `tamper(period, inputs, last inputs)`, and whose answers are kept."""

    def __init__(self, guidance, tamper):
        self.guidance, self.tamper, self.divert = guidance, tamper, guidance.divert

    def start(self, flights):
        self.guidance.start(flights)
        self.given, self.answers = [], []

    def command(self, inputs):
        self.given.append(self.tamper(len(self.given), inputs.copy(), self.given[-1] if self.given else inputs.copy()))
        self.answers.append(Command(*(part.copy() for part in self.guidance.command(self.given[-1]))))
        return self.answers[-1]


class Flights:
    """What a block did. `statuses` has one flight a column, and is -1 after its end."""

    def __init__(self, block, controller, model):
        self.block, self.given = block, np.array(controller.given)
        self.commands, self.burns, statuses = map(np.array, zip(*controller.answers, strict=True))
        self.periods = np.ceil(block.times / model.period - 1e-6).astype(int)
        self.statuses = np.where(np.arange(len(statuses))[:, None] < self.periods, statuses, -1)
        ended = ~block.failed & ((block.endings != Ending.TIME_UP) | (model.finish is Finish.TIME))
        judged = [measure.judged and not measure.kept for measure in model.measures]
        kept = [measure.kept for measure in model.measures]
        self.worst = np.where(ended, block.monitors.shares[:, judged].max(axis=1), np.inf)
        self.passed = (self.worst <= 1) & (block.monitors.shares[:, kept] <= 1).all(axis=1)


class Shipped:
    """One flight of a shipped mission under its errors, to be flown again and again."""

    def __init__(self, name, seed=0, longest=LONGEST):
        run = open_run(name)
        self.mission, self.network, self.model, self.seed = run.mission, run.network(), model_of(run.mission), seed
        with tempfile.TemporaryDirectory() as folder:
            self.header = read_header(export.to_c(self.network, Path(folder, "net.h"), mission=self.mission))
        self.start = draw_starts(self.mission, np.array([seed]))[0]
        self.duration = self.model.duration or float(self.model.longest(run.reference().time_of_flight))
        self.plain = self.fly()
        skipped = self.plain.periods[0] - longest
        self.joined = skipped > 0 and not self.model.diverts
        if self.joined:
            self.start = self.fly(record=[skipped]).block.path[0, :, 0]
            self.duration -= skipped * self.model.period
            self.duration = min(self.duration, 2 * longest * self.model.period)
            self.plain = self.fly()
        self.periods = self.plain.periods[0]

    def undiverted(self):
        """Guidance that refuses the flight's divert."""
        guidance = CompiledGuidance(self.header)
        guidance.divert = lambda flights, _: np.ones(len(flights))
        return guidance

    def fly(self, tamper=lambda period, inputs, last: inputs, flights=1, record=None, guidance=None, engine=None):
        """The same start and errors in every flight. `engine` is the share of their effect that the actuators have."""
        controller = Tampered(guidance or CompiledGuidance(self.header), tamper)
        errors, starts = draw_errors(self.mission, np.full(flights, self.seed)), np.tile(self.start, (flights, 1))
        if engine is not None:
            errors.parameters[self.model.gains] = engine
        block = fly_block(
            self.mission, controller, starts, np.full(flights, self.duration), errors=errors, record=record
        )
        return Flights(block, controller, self.model)


shipped = cache(Shipped)
