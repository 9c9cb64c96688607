"""The simple law in the image, and quaternions of either sign."""

from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from support.c_programs import Guidance
from support.injection import shipped
from support.models import FOLDER, edited
from support.random_networks import guidance_network

from gcnet import export
from gcnet.core import load_mission, open_run
from gcnet.core.mission.building import model_of
from gcnet.export.image.attitude import quaternions_of
from gcnet.export.image.fallback import fallback_of
from gcnet.onboard.image import Status, constant
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.fallback import fallback_flown, with_time_to_land
from gcnet.sim.campaigns.tally import Tally
from gcnet.sim.controllers.compiled import CompiledGuidance

SHIPPED = files("gcnet.core") / "shipped"
BASELINE = "baseline=lambda s, target: 0.02 * (target - s['x y z']) - 0.2 * s['vx vy vz'], period="


@pytest.mark.parametrize("name", ["mars-descent", pytest.param("six-dof-lander", marks=pytest.mark.slow)])
def test_the_landing_law_takes_over_at_any_stage_and_lands_softly_with_a_weak_engine(name):
    campaign, tally = Campaign(open_run(name).reference(), CompiledGuidance(shipped(name).header), 0, None, 1), Tally()
    batch = campaign.flights(np.arange(32))
    tally.add(batch, batch.fly())
    found = fallback_flown(campaign, tally)
    assert (found["successes"], found["missed"]) == (32, {})
    assert {"position", "glide_slope"} <= {*found["given_up"]} and "velocity" not in found["given_up"]

    batch.errors.parameters[campaign.model.gains] = 0.84
    flown = with_time_to_land(batch).fly()  # by default, the law takes over from a network that would crash
    assert (flown.ended & (flown.measured()["velocity"] < 0.75)).mean() > 0.6
    assert np.median(flown.measured()["position"]) > 20


@pytest.mark.slow
def test_the_flight_code_gives_the_commands_of_a_models_baseline(tmp_path):
    mission = edited(FOLDER / "probe.py", {"period=": BASELINE})
    code = CompiledGuidance(export.to_c(guidance_network(mission), tmp_path / "net.h", mission=mission))
    code.start(8)
    code.fall_back(np.ones(8, bool))
    states = (
        model_of(mission).starts(np.random.default_rng(0).normal(size=(8, 8))[:, : model_of(mission).start_draws]).T
    )
    states[2] = 90.0
    wanted = np.clip(-0.02 * states[:3] - 0.2 * states[3:6], -1, 1)
    command = code.command(states)
    assert command.values == pytest.approx(wanted, abs=1e-5)
    assert (command.status == Status.FALLEN_BACK).all()


def test_the_law_flies_by_a_response_or_for_want_of_a_network_and_is_saved():
    flight = shipped("mars-descent")
    samples, image = flight.plain.given[:, :, 0], flight.header.image
    told, responding, broken, reset = (Guidance(image) for _ in range(4))
    for state in samples[:5]:
        assert {each.step(state)[0] for each in (told, responding, broken)} == {Status.OK}
    responding.responses[Status.NOT_FINITE - 1]["action"] = constant("FALL_BACK")
    broken.built_in[[-5, -9, -40]] ^= 1 << 30
    assert (told.call("fall_back"), broken.call("scrub", n=len(image))) == (Status.OK, Status.CORRUPT)
    for state, status in zip([np.full(7, np.nan), samples[6]], [Status.NOT_FINITE, Status.FALLEN_BACK], strict=True):
        answers = [each.step(state) for each in (told, responding, broken)]
        assert [answer[0] for answer in answers] == [status, status, Status.CORRUPT]
        assert len({answer[1].tobytes() for answer in answers}) == 1
    saved = np.zeros(200)
    assert told.call("save", saved) == reset.call("restore", saved) == Status.OK
    assert reset.step(np.full(7, np.nan))[1].tobytes() == told.step(np.full(7, np.nan))[1].tobytes()
    assert (reset.call("rearm"), reset.step(samples[0])[0]) == (Status.OK, Status.OK)


@pytest.mark.slow
def test_an_image_without_a_law_says_so():
    assert Guidance(shipped("earth-mars-margin").header.image).call("fall_back") == Status.MISUSE
    assert fallback_of(model_of(open_run("docking").mission)) is None
    hidden = edited(
        FOLDER / "probe.py", {"period=": 'sensors={"x y z vx vy vz": ...}, baseline=lambda s: [s.sway, 0, 0], period='}
    )
    assert "`sway`, which no sensor gives" in fallback_of(model_of(hidden)).remark


def test_a_body_has_a_landing_law_if_it_is_round_whatever_its_harmonics(tmp_path):
    (tmp_path / "field.tab").write_text("2 0 -9.1e-5 0\n2 2 3.5e-5 0\n")
    keys = '[dynamics]\nharmonics = "field.tab"\nharmonics_radius = "1738 km"'
    (path := tmp_path / "moon.toml").write_text((SHIPPED / "moon-descent.toml").read_text().replace("[dynamics]", keys))
    assert fallback_of(model_of(load_mission(path))).program
    assert fallback_of(model_of(load_mission(Path(__file__).parents[2] / "examples" / "peanut-landing.toml"))) is None


def test_either_sign_of_the_quaternion_gives_the_same_bits_even_after_a_wild_first_sample():
    flight, random = shipped("six-dof-lander"), np.random.default_rng(0)

    def flipped(period, inputs, _):
        inputs[6:10, 1:] *= random.choice([-1, 1], 3)
        inputs[6:10, 3] = inputs[6:10, 3] if period else [-0.1, 0.9, 0.3, 0.3]
        return inputs

    flown = flight.fly(flipped, flights=4)
    assert (flown.commands[..., 1:3] == flown.commands[..., :1]).all() and (flown.statuses[:, :3] <= 0).all()
    assert flown.passed.all()


@pytest.mark.slow
def test_a_tumbling_body_follows_its_last_sample_and_four_other_numbers_are_left_alone(tmp_path):
    mission, model = shipped("six-dof-lander").mission, shipped("six-dof-lander").model
    network = replace(shipped("six-dof-lander").network, envelope=None)
    ((places, tumbles, _),) = quaternions_of(network, model)
    assert (places, tumbles) == ([6, 7, 8, 9], True)
    code = CompiledGuidance(export.to_c(network, tmp_path / "net.h", mission=mission))
    code.start(2)
    flown = 0
    for period in range(60):  # twice round
        state = model.start.copy()
        state[6:13] = np.cos(0.1 * period), 0, 0, np.sin(0.1 * period), 0, 0, 0.2 / model.period
        both = np.column_stack([state, state])
        both[6:10, 1] *= (-1) ** (period + 1)
        both[3:6], both[2] = 0.0, both[2] + 0.01 * period
        values, _, status = code.command(both)
        flown += not status[0]
        assert values[:, 0].tolist() == values[:, 1].tolist()
        assert status[0] or values[:, 0] == pytest.approx(network(both[:, 0][None])[0], rel=1e-3)
    assert flown > 10
    odd = edited(SHIPPED / "six-dof-lander.py", {"p.gravity * UP": "p.gravity * UP * s.qw"})
    assert not quaternions_of(network, model_of(odd))
