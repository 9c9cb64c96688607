"""Every way to spoil a design that passes must lose its verdict: in the network, in a limit, or in the plant itself."""

from dataclasses import replace
from functools import cache

import heyoka as hy
import numpy as np
import pytest
from support.hop import Pilot, Scripted, hop, reference_of

from gcnet import export, sim
from gcnet.core import Layer, open_run
from gcnet.core.symbolic import hold, period
from gcnet.core.symbolic.between_samples import Point
from gcnet.sim import Command
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight import plant

SURE = {"probability": 0.8}  # which 14 flights can prove


def missed(verdict):
    return {each["name"] for each in verdict.summary()["requirements"] if each["missed"]}


@cache
def lander():
    run = open_run("mars-descent")
    mission = run.mission.model_copy(update={"requirements": run.mission.requirements.model_copy(update=SURE)})
    return replace(run.reference(), mission=mission), run.network()


def with_last_layer(network, weight=1.0, bias=0.0):
    last = network.layers[-1]
    return replace(network, layers=(*network.layers[:-1], Layer(last.weight * weight, last.bias + bias)))


def with_narrow_envelope(network):
    return replace(network, envelope=replace(network.envelope, factors=4 * network.envelope.factors))


@pytest.mark.parametrize(
    ("spoil", "outcome", "name"),
    [
        (lambda network: network, "passed", None),
        (lambda network: with_last_layer(network, weight=np.c_[[-1, 1, 1, 1]]), "failed", "position"),
        (lambda network: with_last_layer(network, bias=np.array([0, 0, 0, -30])), "failed", "velocity"),
        (lambda network: replace(network, head=network.head[::2]), "failed", "slew"),
        (with_narrow_envelope, "failed", "envelope"),
    ],
)
def test_a_spoiled_network_fails(tmp_path, spoil, outcome, name):
    reference, network = lander()
    verdict = sim.verify(
        reference, CompiledGuidance(export.to_c(spoil(network), tmp_path / "net.h", mission=reference.mission))
    )
    assert verdict.outcome == outcome
    assert name in missed(verdict) or name is None


def piloted(change):
    return Scripted(lambda period, inputs: change(period, Pilot().command(inputs)))


def blinking(period, command):
    return command._replace(values=command.values * np.c_[[1, 1, 1, period % 20 != 5]])


@pytest.mark.parametrize(
    ("tables", "change", "name"),
    [
        ({}, None, None),
        ({"requirements": {"position": 1e-3}}, None, "position"),
        ({"requirements": {"velocity": 1e-4}}, None, "velocity"),
        ({"requirements": {"slew_rate": 0.01}}, None, "slew_rate"),
        ({"requirements": {"ignitions": 5}}, blinking, "ignitions"),
        ({"spacecraft": {"dry_mass": 499.5}}, None, "dry_mass"),
        ({"constraints": {"speed": 3.0}}, None, "speed"),
        ({}, lambda period, command: command._replace(burn=command.burn * (period < 98)), "latest_cutoff"),
        ({}, lambda period, command: command._replace(status=np.array(3 * (period == 50))), "envelope"),
    ],
)
def test_a_limit_that_is_not_met_fails(tables, change, name):
    mission = hop(**tables | {"requirements": SURE | tables.get("requirements", {})})
    verdict = sim.verify(reference_of(mission), piloted(change or (lambda _, command: command)))
    assert (verdict.outcome, missed(verdict)) == (("failed", {name}) if name else ("passed", set()))


def without_gravity(patch):
    strict_of = hold.strict_of

    def spoiled(model):
        rates = list(strict_of(model).rates)
        rates[3] += 0.01
        return strict_of(model)._replace(rates=rates)

    patch.setattr(hold, "strict_of", spoiled)


def without_latency(patch):
    patch.setattr(
        plant,
        "Period",
        lambda model, measures, records, _, queued, **more: period.Period(model, measures, records, 0, queued, **more),
    )


def with_a_blind_limit(patch):
    patch.setattr(hold, "peak", lambda curve: Point(*[hy.expression(0.0)] * 3))
    patch.setattr(period, "_worse", lambda new, old: new)


@pytest.mark.parametrize("spoil", [without_gravity, without_latency, with_a_blind_limit])
def test_a_spoiled_plant_is_found_out_by_the_audit(monkeypatch, spoil):
    spoil(monkeypatch)
    monkeypatch.setattr("gcnet.sim.campaigns.audit.MOST_SUBSTEPS", 4)
    mission = hop(
        spoil.__name__, requirements=SURE, dispersions={"thrust": 0.01, "latency": 1.0}, constraints={"speed": 9.0}
    )
    verdict = sim.verify(reference_of(mission), Scripted(lambda _, inputs: in_time(inputs)))
    assert verdict.outcome == "no verdict"


def in_time(inputs):
    """The pilot's command, with a cut-off that allows for the latency."""
    return Command(Pilot().command(inputs).values, np.clip(inputs[7] - 1.0, 0.0, 1.0))
