"""The shares of the miss, against variances in closed form. An idle point moves by start + 2 s · drift."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.hop import Pilot, Scripted, hop, reference_of

from gcnet import export, sim
from gcnet.core import open_run
from gcnet.core.mission.file import load_model

MODEL = """
from gcnet.core.modelling import *

model = Model(
    states=dict(x="m", y="m"),
    controls=dict(push=Between("-1 m/s", "1 m/s")),
    parameters=dict(current=Normal(0, 0.1), tide=Between(-0.3, 0.3)),
    rates=lambda u, p: [u.push + p.current, {across}],
    starts=dict(x=Normal({centre}, 0.1), y=0),
    duration="2 s",
    period="0.5 s",
    cost=Cost("effort", "m^2/s", lambda u: u.push**2),
    at_end=dict(miss=AtMost(lambda s: {miss}, 2)),
)
"""
IDLE = Scripted(lambda _, inputs: sim.Command(np.zeros_like(inputs[:1])))


@pytest.mark.parametrize(
    ("miss", "across", "centre", "squares"),
    [
        ("abs(s.x)", "0 * p.tide", 0, (0.04, 0.0, 0.01, 0.0)),
        ("abs(s.x - 7)", "0 * p.tide", 7.1, (0.04, 0.0, 0.01, 0.01)),
        ("norm(s.x, s.y)", "p.tide", 0, (0.04, 0.12, 0.01, 0.0)),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_shares_are_those_of_the_mean_square_miss(miss, across, centre, squares, seed):
    mission = load_model(Path("float.py"), MODEL.format(miss=miss, across=across, centre=centre))
    shares = {each.source: each.share for each in sim.verify(reference_of(mission), IDLE, seed=seed).ranking}
    found = [shares[source] for source in ("current", "tide", "start position", "guidance itself")]
    assert found == pytest.approx(np.array(squares) / sum(squares), abs=0.02)


def test_the_latency_that_guidance_was_made_for_is_no_error():
    mission = hop(dispersions={"latency": 2.0}, start={"position_sigma": 0})
    verdict = sim.verify(reference_of(mission), Pilot(), flights=1)
    (only,) = verdict.ranking
    assert (only.source, only.position_m) == ("guidance itself", pytest.approx(verdict.arrivals.position_error[0]))


def test_a_latency_that_the_flight_code_does_not_expect_is_an_error(tmp_path):
    run = open_run("mars-descent")
    header = export.to_c(run.network(), tmp_path / "lander.h", mission=run.mission)
    slower = run.mission.model_copy(update={"dispersions": run.mission.dispersions.model_copy(update={"latency": 2.0})})
    for mission, blamed in ((run.mission, False), (slower, True)):
        ranking = sim.verify(replace(run.reference(), mission=mission), header, flights=1).ranking
        assert ("latency" in {each.source for each in ranking}) == blamed
    assert next(each.position_m for each in ranking if each.source == "latency") > 1
