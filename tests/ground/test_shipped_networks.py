"""The bounds on misses are twice what these flights give, and those on cost at most 1 % over it."""

import numpy as np
import pytest

from gcnet import export, ground, sim
from gcnet.core import open_run
from gcnet.core.mission.building import model_of
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.dispersions import decided_by, draw_normals
from gcnet.sim.flight.loop import fly_block


def header_of(run, folder):
    return export.to_c(run.network(), folder / "shipped.h", mission=run.mission)


@pytest.mark.parametrize(
    ("name", "position", "velocity", "extra_propellant"),
    [("transfer", 700.0, 3e-4, 0.0), ("landing", 0.008, 0.003, 2e-5), ("earth-mars", 3e5, 0.09, 0.0023)],
)
def test_the_exported_c_arrives_from_new_starts(name, position, velocity, extra_propellant, tmp_path):
    run = open_run(name)
    starts = ground.sample_starts(run.reference(), 16, seed=2024)
    at_optimal_time = sim.fly(run.mission, header_of(run, tmp_path), starts).summary()
    assert at_optimal_time["at_cut_off"]["cut_off_flights"] == 16
    assert at_optimal_time["above_minimum_radius"]
    for summary in (at_optimal_time, at_optimal_time["at_cut_off"]):
        assert summary["position_error_m"]["max"] < position
        assert summary["velocity_error_m_s"]["max"] < velocity
        assert summary.get("extra_propellant", {"max": 0.0})["max"] <= extra_propellant


@pytest.mark.parametrize(
    ("name", "flights", "most_cost", "mean_misses"),
    [
        ("mars-descent", 512, 238.2, {"position": 1.3, "velocity": 0.24}),
        ("mars-lander", 256, 257.5, {"position": 2.4, "velocity": 0.35}),
        ("moon-descent", 64, 1.013 * 1086.2, {"position": 1.3, "velocity": 0.16}),
        ("docking", 256, 0.312, {}),
        ("six-dof-lander", 256, 230.8, {"position": 1.1, "velocity": 0.25}),
        pytest.param("ailing-lander", 256, 243.0, {}, marks=pytest.mark.slow),
        pytest.param("aerocapture", 128, 113.3, {}, marks=pytest.mark.slow),
        ("earth-mars-margin", 256, 428.0, {"position": 770e3, "velocity": 0.33}),
        ("mars-2028", 256, 149.4, {"position": 560e3, "velocity": 0.39}),
        ("earth-venus", 16, 212.3, {"position": 6700e3, "velocity": 7.3}),
        ("landing-margin", 16, 16.6, {"position": 4.0, "velocity": 0.056}),
    ],
)
def test_the_exported_c_meets_its_requirements_under_errors_without_an_alarm(
    name, flights, most_cost, mean_misses, tmp_path
):
    run = open_run(name)
    model, reference, seeds = model_of(run.mission), run.reference(), 2024 * 10**6 + np.arange(flights)
    starts, errors = decided_by(run.mission, draw_normals(run.mission, seeds), seeds, reference.states[0])
    guidance, durations = (
        CompiledGuidance(header_of(run, tmp_path)),
        model.duration or model.longest(reference.time_of_flight),
    )
    block = fly_block(run.mission, guidance, starts, np.full(flights, durations), errors=errors)
    assert not block.failed.any() and not block.refused.any() and not block.monitors.alarms.any()
    assert (block.monitors.shares[:, [measure.judged for measure in model.measures]] <= 1.0).all()
    assert all((block.monitors.figures[each.name] <= each.limit).all() for each in model.smoothness)
    assert block.costs.mean() < most_cost
    shares = zip(model.measures, block.monitors.shares.mean(axis=0), strict=True)
    misses = {measure.name: share * measure.limit for measure, share in shares}
    for quantity, most in mean_misses.items():
        assert misses[quantity] < most, quantity
