"""Natural mistakes in calls of the Python API."""

import enum
import inspect
import pickle
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.hop import Scripted, hop, starts_of

from gcnet import core, export, ground, onboard, report, sim, study
from gcnet.core import InputError, Mission, Network, Reference, Starts
from gcnet.core.arguments import checked

PACKAGES = {"core": core, "ground": ground, "export": export, "sim": sim, "onboard": onboard}
PACKAGES |= {"report": report, "study": study}
PUBLIC = {
    f"{name}.{member}": getattr(package, member) for name, package in PACKAGES.items() for member in package.__all__
}
RUN = core.open_run("transfer")


def is_called_by_users(public):
    """`Command` is made once a period, so the flight loop checks it instead."""
    if inspect.isclass(public):
        return not (issubclass(public, Exception | enum.Enum | tuple) or getattr(public, "_is_protocol", False))
    return callable(public)


CALLED = {name: public for name, public in PUBLIC.items() if is_called_by_users(public)}


@pytest.mark.parametrize("name", CALLED)
def test_every_public_name_refuses_arguments_that_it_cannot_use(name):
    with pytest.raises(InputError, match=r"no_such|is missing"):
        CALLED[name](no_such=1)
    with pytest.raises(InputError, match="cannot be"):
        CALLED[name](**dict.fromkeys(inspect.signature(CALLED[name]).parameters, object()))
    assert pickle.loads(pickle.dumps(CALLED[name])) is CALLED[name]  # as multiprocessing needs


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    folder, network = tmp_path_factory.mktemp("calls"), RUN.network()
    core.save_network(network, folder / "network.safetensors")
    values = {"folder": folder, "run": RUN, "network": network, "mission": RUN.mission, "reference": RUN.reference()}
    values |= {"hop": hop(), "starts": starts_of(hop(), 2), "Scripted": Scripted, "replace": replace, "np": np}
    return PACKAGES | values


MISTAKES = {
    "ground.solve('trnsfer')": "Did you mean transfer",
    "ground.solve(mission, sead=1)": "Did you mean `seed`",
    "ground.solve(mission, 1)": r"The call is solve\(mission, seed=",
    "ground.solve(mission, seed=-1)": "`seed`: is -1",
    "ground.solve(mission, progress=lambda fraction: None)": r"takes \(task, done, total\)",
    "ground.generate(mission)": r"ground.solve\(mission\)",
    "ground.generate(reference, settings=ground.TrainingSettings())": "Give a GenerationSettings",
    "ground.generate(reference, settings={'point': 3})": "point: is not known",
    "ground.train(reference)": r"ground.generate\(reference\)",
    "ground.TrainingSettings(width=0)": "width: 0 cannot be used",
    "ground.TrainingSettings().model_copy(update={'widht': 8})": "widht: is not known",
    "ground.refine(reference, network)": "`network` cannot be a Reference",
    "ground.refine('policy.onnx', reference)": "import_network",
    "ground.with_envelope(network, 'landing')": "landing",
    "ground.sample_starts(reference, 2.5)": "whole number",
    "ground.sample_starts(reference, True)": "whole number",
    "sim.verify(reference, 'guidance.h', flights=0)": "positive number",
    "network([1, 2, 3])": r"shape \(3,\).*6 inputs: x \[m\]",
    "network(5)": "shape",
    "network(np.ones((6, 1)))": "one a row",
    "network([[1, 2], [3]])": "not an array of numbers",
    "network('1 km')": "array of numbers",
    "replace(network, layers=network.layers[1:])(np.ones(6))": "layer 1 has weights",
    "replace(network, layers=[(1, 2)])": "each item a Layer",
    "replace(network, period='1 h')": "in SI units",
    "core.Mission(name='a')": "spacecraft: is missing",
    "run.result('simulation')": "'simulate', 'verify' or 'margins'",
    "core.save_network('network.safetensors', network)": "`path` cannot be a Network",
    "core.save_network(network, folder)": "is a folder",
    "core.save_network(replace(network, provenance={'a': {1}}), folder / 'n')": "provenance",
    "export.deliver(network, 'out', mission)": "`folder` cannot be a Mission",
    "sim.verify(mission, 'guidance.h')": r"ground.solve\(mission\)",
    "sim.fly(mission, network, starts)": "export.to_c",
    "sim.fly(hop, Scripted, starts)": "the class Scripted",
    "sim.fly(hop, 'guidance.h', 100)": "sample_starts",
    "sim.fly(hop, 'guidance.h', starts, cut_off='no')": "True or False",
    "sim.fly(hop, Scripted(lambda *_: np.ones((4, 2))), starts)": "must return `sim.Command",
    "sim.fly(hop, Scripted(lambda *_: sim.Command(np.ones((4, 2)), np.ones(3))), starts)": "one value for each flight",
    "sim.write_table({'a': [1, 2], 'b': [1]}, folder / 't.csv')": "one value for each flight",
    "sim.fly_on_board(mission, 'guidance.h', 'cortex-m4', starts)": "onboard.emulate",
    "onboard.Processor('ttyUSB0')": "onboard.connect",
}


@pytest.mark.parametrize("call", MISTAKES)
def test_a_mistake_is_answered_with_its_remedy(call, names):
    with pytest.raises(InputError, match=MISTAKES[call]):
        eval(call, names)


def test_a_wrong_call_is_still_a_type_error():
    with pytest.raises(TypeError):
        ground.solve()


@checked
def received(
    mission: Mission | None = None,
    reference: Reference | None = None,
    network: Network | None = None,
    starts: Starts | None = None,
    settings: ground.TrainingSettings | None = None,
    count: int = 1,
    path: Path | None = None,
):
    return SimpleNamespace(**locals())


def test_what_can_mean_only_one_thing_is_accepted(names):
    for source in ("transfer", RUN, names["reference"], RUN.mission.model_dump()):
        assert received(mission=source).mission == RUN.mission
    for source in ("transfer", RUN):
        assert received(reference=source).reference.time_of_flight == names["reference"].time_of_flight
    for source in ("transfer", RUN, names["folder"] / "network.safetensors"):
        assert received(network=source).network.digest == names["network"].digest
    for source in ({"width": 7}, ground.Preset(training={"width": 7})):
        assert received(settings=source).settings == ground.TrainingSettings(width=7)
    for count in (1e3, np.int64(1000)):
        assert repr(received(count=count).count) == "1000"
    assert received(starts=[1, 2, 3, 4, 5, 6]).starts.states.tolist() == [[1, 2, 3, 4, 5, 6]]
    assert received(path="out").path == Path("out")


@pytest.mark.slow
def test_names_serve_from_mission_to_flight(tmp_path):
    delivery = export.deliver("transfer", "transfer", tmp_path)
    flights = sim.fly("transfer", delivery, ground.sample_starts("transfer", 1, progress=None), cut_off=False)
    assert flights.summary()["position_error_m"]["max"] < RUN.mission.requirements.position
    assert len(sim.write_table(flights, tmp_path / "flights.csv").read_text().splitlines()) == 2
