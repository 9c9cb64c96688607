"""Tune a landing law in tests/: ``python -m benchmarks.tune_landing_laws MISSION LAW FLIGHTS ROUNDS``.

The cross-entropy method minimises the mean propellant, plus a penalty on flights that come near a limit.
"""

import sys
from dataclasses import replace

import numpy as np
from benchmarks.landing_laws import ZEM_ZEV, Convex, ConvexSettings, ZemZev

from gcnet.core import open_run
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.requirements import all_met, judge

SEED = 77  # the comparison flies another campaign
TRIED, KEPT, COMFORT = 16, 4, 0.8


def score(batch, controller):
    flown = replace(batch, controller=controller).fly()
    free = [not measure.kept for measure in campaign.model.measures]
    near = np.clip((flown.shares[:, free].max(axis=1) - COMFORT) / (1 - COMFORT), 0, 2)
    missed = ~all_met(judge(flown))
    return (
        np.where(missed, 400, flown.propellant).mean() + 1000 * (near**2).mean(),
        missed.sum(),
        flown.propellant.mean(),
    )


if __name__ == "__main__":
    name, flights, generations = sys.argv[1], int(sys.argv[3]), int(sys.argv[4])
    reference, random = open_run(name).reference(), np.random.default_rng(0)
    law, first = {"zem-zev": (ZemZev, ZEM_ZEV[reference.mission.name]), "convex": (Convex, ConvexSettings())}[
        sys.argv[2]
    ]
    campaign = Campaign(reference, law(reference.mission, first), SEED, None, 1)
    mean, spread = np.array(first), np.where(np.array(first._fields) == "thrust", 0.03, 0.15) * np.array(first)
    for generation in range(generations):
        batch = campaign.flights(generation * flights + np.arange(flights))
        tried = np.abs(mean + spread * random.normal(size=(TRIED, len(mean))) * (np.arange(TRIED) > 0)[:, None])
        scores = np.array([score(batch, law(reference.mission, first._make(each))) for each in tried])
        print(scores[0].round(1), first._make(mean.round(3).tolist()), flush=True)
        best = tried[scores[:, 0].argsort()[:KEPT]]
        spread, mean = np.sqrt(0.75 * spread**2 + 0.25 * ((best - mean) ** 2).mean(axis=0)), best.mean(axis=0)
