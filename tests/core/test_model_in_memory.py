"""Every stage takes a `Model` that no file holds, as in a notebook."""

import pytest
from support.small import SMALL

from gcnet import core, export, ground, sim
from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal


def cart(distance):
    return Model(
        name="cart",
        states={"x": "m", "v": "m/s"},
        controls={"push": Between("-1 N", "1 N")},
        parameters={"mass": Normal("1 kg", "1 %")},
        rates=lambda s, u, p: [s.v, u.push / p.mass],
        starts=lambda draw: [draw.normal(distance, 0.1), 0],
        duration="6 s",
        cost=Cost("effort", "N^2 s", lambda u: u.push**2),
        at_end={"position": AtMost(lambda s: abs(s.x), "1 mm"), "speed": AtMost(lambda s: abs(s.v), "1 mm/s")},
        period="0.2 s",
    )


def test_it_goes_through_files_and_workers_to_a_verdict(tmp_path, monkeypatch):
    monkeypatch.setenv("GCNET_WORKERS", "2")
    core.save_reference(ground.solve(cart(2.0)), tmp_path / "reference.json")
    reference = core.load_reference(tmp_path / "reference.json", cart(2.0))
    assert reference.cost == pytest.approx(12 * 2.0**2 / 6**3, rel=0.01)
    with pytest.raises(core.InputError, match="another model"):
        core.load_reference(tmp_path / "reference.json", cart(2.5))

    ground.generate(reference, settings=SMALL["generation"], path=tmp_path / "examples.h5")
    network = ground.train(ground.load_dataset(tmp_path / "examples.h5", reference), settings=SMALL["training"])
    network = ground.refine(network, reference, settings=SMALL["refinement"])
    header = export.to_c(network, tmp_path / "cart.h", mission=cart(2.0))
    verdict = sim.verify(reference, header, flights=8)
    assert verdict.flights == 8
    assert {"position", "speed"} <= {each["name"] for each in verdict.summary()["requirements"]}

    (tmp_path / "cart.py").write_text(reference.mission.source)
    assert core.load_mission(tmp_path / "cart.py") == reference.mission
