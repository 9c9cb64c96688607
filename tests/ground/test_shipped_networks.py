import pytest

from gcnet import export, ground, sim
from gcnet.core import open_run


def header_of(run, folder):
    return export.to_c(run.network(), folder / "shipped.h", mission=run.mission)


@pytest.mark.parametrize(
    ("name", "position", "velocity"), [("transfer", 25e3, 0.005), ("landing", 1.0, 0.01), ("earth-mars", 1e7, 2.0)]
)
def test_the_exported_c_arrives_from_new_starts(name, position, velocity, tmp_path):
    run = open_run(name)
    starts = ground.sample_starts(run.reference(), 16, seed=2024)
    at_optimal_time = sim.fly(run.mission, header_of(run, tmp_path), starts).summary()
    assert at_optimal_time["at_cut_off"]["cut_off_flights"] == 16
    assert at_optimal_time["above_minimum_radius"]
    for summary in (at_optimal_time, at_optimal_time["at_cut_off"]):
        assert summary["position_error_m"]["max"] < position
        assert summary["velocity_error_m_s"]["max"] < velocity
        assert summary.get("extra_propellant", {"max": 0.0})["max"] < 0.003


def test_the_landing_with_margin_meets_its_requirements_under_errors(tmp_path):
    run = open_run("landing-margin")
    assert sim.verify(run.reference(), header_of(run, tmp_path), flights=16, seed=2024).met.all()
