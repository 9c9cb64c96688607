"""The predictor–corrector as a controller. Tune it in tests/: ``python -m benchmarks.predictor_corrector 128 12``.

With so many flights and rounds, the cross-entropy method minimises the mean cost and that of the worst 5 %, plus a
price on each flight that fails.
"""

import ctypes
import runpy
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gcnet.core import open_run
from gcnet.core.mission.file import shipped_file
from gcnet.core.system.compiler import load_library
from gcnet.ground.training.tail import mean_of_worst
from gcnet.sim import Command
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.requirements import judge
from gcnet.sim.flight.results import Arrivals

SEED = 77  # the comparison flies another campaign
TRIED, KEPT = 12, 3
OF_A_NETWORK = ("envelope", "reversals", "roughness")  # which the law is not held to


class Settings(NamedTuple):
    entry_bank: float = 1.75
    entry_drag: float = 0.7
    first_bank: float = 0.135
    planned_bank: float = 1.44
    widest_bank: float = 2.65
    reversal_ratio: float = 4.4
    least_tilt: float = 5e-4
    filter_time: float = 3.8
    aim: float = 4.7e3  # over the parking orbit
    step: float = 12.0
    last_drag: float = 0.87  # under which the accelerometer's bias outweighs what it says of the air


def source():
    densities = ", ".join(f"{value:.7f}f" for value in np.log(runpy.run_path(shipped_file("aerocapture"))["DENSITIES"]))
    return Path(__file__).with_suffix(".c").read_text().replace("LOG_DENSITIES", densities)


class PredictorCorrector:
    def __init__(self, settings):
        self.settings = np.array(settings, np.float32)
        self.library = load_library(source(), ("-O2", "-fno-math-errno", "-Wl,--no-as-needed", "-lm"))

    def start(self, flights):
        self.memory = np.zeros((flights, 7), np.float32)

    def command(self, inputs):
        sensed, rates = np.ascontiguousarray(inputs.T, np.float32), np.empty(len(self.memory), np.float32)
        arrays = self.settings, self.memory, sensed, rates
        self.library.guide_all(*(each.ctypes for each in arrays), ctypes.c_int(len(rates)))
        return Command(rates[None])


def figures(batch, controller, spared=()):
    flown = Arrivals.joined([block.fly() for block in replace(batch, controller=controller).blocks()])
    met = {each.name: each.met for each in judge(flown) if each.name not in spared}
    costs = flown.costs[met["capture"] & ~flown.failed & met["ending"]]
    shares = {"mean": 1.0, "worst_5_percent": 0.05, "worst_thousandth": 1e-3}
    tails = {name: mean_of_worst(costs, share) for name, share in shares.items()}
    return {"failures": int((~np.all(list(met.values()), axis=0)).sum()), **tails}


if __name__ == "__main__":
    (flights, generations), random = map(int, sys.argv[1:]), np.random.default_rng(0)
    campaign = Campaign(open_run("aerocapture").reference(), PredictorCorrector(Settings()), SEED, None, 1)
    mean = np.array(Settings())
    spread = np.array([0.5, 1.5, 0.2, 0.1, 0.15, 1.0, 2e-4, 2.0, 3e3, 0.0, 0.4])
    for generation in range(generations):
        batch = campaign.flights(generation * flights + np.arange(flights))
        tried = np.abs(mean + spread * random.normal(size=(TRIED, len(mean))) * (np.arange(TRIED) > 0)[:, None])
        found = [figures(batch, PredictorCorrector(each), OF_A_NETWORK) for each in tried]
        scores = [each["mean"] + 0.5 * each["worst_5_percent"] + 1000 * each["failures"] / flights for each in found]
        print(found[0], Settings(*mean.round(4).tolist()), flush=True)
        best = tried[np.argsort(scores)[:KEPT]]
        spread, mean = np.sqrt(0.6 * spread**2 + 0.4 * ((best - mean) ** 2).mean(axis=0)), best.mean(axis=0)
