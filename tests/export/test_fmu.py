"""The FMU, in FMPy and against the standard's own headers, which FMPy carries."""

import json
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from support.c_programs import WARNINGS, run
from support.fmus import Beside, Instance
from support.landers import lander
from support.models import double_integrator
from support.random_networks import BLOCKS, random_layers, random_network
from support.runs import gcnet
from support.tools import need

from gcnet import export, sim
from gcnet.core import InputError, Network, Starts, load_mission
from gcnet.core.mission.building import model_of
from gcnet.core.progress import silent
from gcnet.core.run.folder import open_run
from gcnet.export.fmu import archive
from gcnet.onboard.image import Status
from gcnet.sim.campaigns.simulation import nominal_batch
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.batches import fly_batches

STANDARD = Path(fmpy.__file__).parent / "c-code"
LANDER = lander()
FALL = np.array([100, 0, 400, -10, 0, -30, 1000]) + np.outer(0.25 * np.arange(40), [-10, 0, -30, 0, 0, 0, -1])


def unpacked(delivery):
    (fmu,) = (file for file in delivery.files if file.suffix == ".fmu")
    assert validate_fmu(str(fmu)) == []
    return Path(fmpy.extract(fmu, fmu.with_suffix("")))


def remembering_network():
    """Each command depends on the one before, so that a state that is not fully restored shows."""
    blocks = {part: BLOCKS["descent"][part] for part in ("features", "head")}
    inputs = 7 + sum(block.width for block in blocks["features"])
    return replace(random_network(LANDER), layers=random_layers([inputs, 8, 4]), **blocks)


@pytest.fixture(scope="module", params=[2, 3])
def version(request):
    return request.param


@pytest.fixture(scope="module")
def delivery(version, tmp_path_factory):
    return export.deliver(remembering_network(), LANDER, tmp_path_factory.mktemp("lander"), fmi_version=version)


@pytest.fixture(scope="module")
def folder(delivery):
    return unpacked(delivery)


@pytest.mark.parametrize(("options", "expected"), [("--fmu", "2.0"), ("--fmi-version 3", "3.0")])
@pytest.mark.parametrize("name", ["mars-descent", pytest.param("landing-margin", marks=pytest.mark.slow)])
def test_a_whole_landing_has_the_headers_bits(name, options, expected, tmp_path):
    said = gcnet("export", name, "--out", tmp_path, "--json", *options.split()).stdout
    fmu, opened = str(tmp_path / f"{name}.fmu"), open_run(name)
    assert fmu in json.loads(said)["files"] and validate_fmu(fmu) == []

    mission, optimal_time = opened.mission, float(opened.reference().times[-1])
    controller = Beside(fmpy.extract(fmu, tmp_path / "fmu"), CompiledGuidance(tmp_path / f"{name}.h"))
    batch = nominal_batch(mission, controller, Starts([model_of(mission).start], [optimal_time]), 1, to_end=True)
    (flown,) = fly_batches([batch], progress=silent, in_process=True)
    (instance,) = controller.instances
    assert (instance.description.fmiVersion, instance["cut_off"]) == (expected, not mission.target.touchdown)
    assert controller.steps > 0.8 * optimal_time / instance.period and instance.log == []
    assert np.linalg.norm(flown.states[0, :3] - mission.target.position) < mission.requirements.position


def test_the_variables_have_names_and_units(folder):
    instance = Instance(folder)
    assert instance.names("input") == ["x", "y", "z", "vx", "vy", "vz", "m", "divert", "site_x", "site_y", "site_z"]
    assert instance.names("output")[:7] == [*(f"direction_{a}" for a in "xyz"), "throttle", "burn", "cut_off", "status"]
    assert [instance.variables[name].unit for name in ("z", "vx", "m", "site_y")] == ["m", "m/s", "kg", "m"]
    speed = next(unit.baseUnit for unit in instance.description.unitDefinitions if unit.name == "m/s")
    assert (speed.kg, speed.m, speed.s, instance.period) == (0, 1, -1, 0.25)
    assert [instance[name] for name in instance.names("input")[:7]] == FALL[0].tolist()


def test_instances_fly_side_by_side_and_divert(delivery, folder):
    controller = Beside(folder, CompiledGuidance(delivery.header))
    controller.start(3)
    for period, state in enumerate(FALL):
        if period == 5:
            controller.divert([0, 1], [[20, 10, 0], [500, 0, 0]])
        values = controller.command(np.ascontiguousarray(np.tile(state, (3, 1)).T)).values
    assert [each["divert_status"] for each in controller.instances] == [0, Status.OUT_OF_REACH, 0]
    assert FALL[-1, 2] < LANDER.divert.altitude  # too low to be accepted again
    assert values[:, 0].tolist() != values[:, 1].tolist() == values[:, 2].tolist()


def test_a_bad_state_gives_a_status_and_a_command(folder):
    instance = Instance(folder)
    instance.step(FALL[0])
    for _ in range(2):
        assert np.isfinite(instance.step([np.nan, *FALL[0, 1:]])).all() and instance["status"] == Status.NOT_FINITE
    assert [instance[name] for name in ("steps", "not_finite", "stale", "diverts")] == [3, 2, 0, 0]


def test_a_saved_state_goes_on_alike_here_and_in_another_copy_of_the_binary(folder, tmp_path):
    later = FALL[10:].copy()
    later[0, 0] += 1000.0  # guidance must go on doubting such a sample

    def rest(instance):
        return [[*instance.step(state), *map(instance.__getitem__, instance.names("output"))] for state in later]

    instance = Instance(folder)
    instance.divert([20, 10, 0])
    for state in FALL[:10]:
        instance.step(state)
    state, content = instance.fmu.getFMUState(), instance.saved()
    expected = rest(instance)
    instance.fmu.setFMUState(state)
    assert rest(instance) == expected

    other = Instance(shutil.copytree(folder, tmp_path / "copy"))
    assert rest(other) != expected
    other.restore(content)
    assert other.saved() == content and rest(other) == expected


def test_a_damaged_state_is_refused(folder):
    instance = Instance(folder)
    content = instance.saved()
    flipped = [content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :] for at in range(0, len(content), 7)]
    for damaged in (content[:-1], content + b"\0", *flipped):
        with pytest.raises(FMICallException):
            instance.restore(damaged)
    assert "not a state of this FMU" in instance.log[0] and "damaged" in instance.log[-1]


def test_a_reset_begins_a_new_flight(folder):
    instance = Instance(folder)
    first = [instance.step(state) for state in FALL[:3]]
    instance.divert([20, 10, 0])
    instance.step(FALL[3])
    instance.fmu.terminate()
    instance.fmu.reset()
    instance.initialise()
    assert [instance.step(state) for state in FALL[:3]] == first


@pytest.mark.parametrize("parts", [3, 1000])
def test_short_steps_sample_once_a_period(folder, parts):
    whole, split = Instance(folder), Instance(folder)
    for state in FALL[:4]:
        expected = whole.step(state)
        assert split.step(state, 0.25 / parts) == expected
        assert all(split.step(-state, 0.25 / parts) == expected for _ in range(parts - 1))
    assert split.log == []


@pytest.mark.parametrize(("before", "step"), [([], 0.5), ([], 0.2501), ([0.1, 0.1], 0.1), ([0.125], 0.25)])
def test_a_step_past_the_start_of_a_period_is_an_error_and_changes_nothing(folder, before, step):
    instance = Instance(folder)
    for size in before:
        instance.step(FALL[0], size)
    saved = instance.saved()
    with pytest.raises(FMICallException):
        instance.step(FALL[0], step)
    assert "Step by 0.25 s" in instance.log[0] and instance.saved() == saved


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda unit: unit.step(FALL[0], 0.0), "not positive"),
        (lambda unit: unit.step(FALL[0], np.nan), "not positive"),
        (lambda unit: unit.step(FALL[0], 1e300), "would begin within"),
        (lambda unit: unit.step(np.zeros(8)), "of this type"),
        (lambda unit: unit.fmu.getBoolean([10**6]), "of this type"),
        (lambda unit: unit.fmu.getString([0]), "of this type"),
        (lambda unit: unit.__setitem__("throttle", 1.0), "Only inputs"),
        (lambda unit: unit.initialise(), "out of order"),
        (lambda unit: (unit.fmu.terminate(), unit.step(FALL[0])), "not terminated"),
        (lambda unit: (unit.fmu.reset(), unit.step(FALL[0])), "initialised"),
    ],
)
def test_misuse_is_an_error_with_its_reason(folder, misuse, message):
    with pytest.raises(FMICallException):
        misuse(instance := Instance(folder))
    assert message in instance.log[-1]


def test_the_description_of_another_export_is_refused(folder):
    with pytest.raises(Exception, match="instantiate"):
        Instance(folder, token="{other}")


def test_fmpys_own_master_runs_it(folder):
    result = fmpy.simulate_fmu(str(folder), stop_time=1.0, apply_default_start_values=True)
    assert result["time"].tolist() == [0.0, 0.25, 0.5, 0.75, 1.0]
    assert result["throttle"][:2].tolist() == [0.0, Instance(folder).step(FALL[0])[3]]


def test_a_long_run_in_fmpy_has_every_period_or_fails(folder):
    assert Instance(folder).description.coSimulation.fixedInternalStepSize is None  # it asks for multiples
    result = fmpy.simulate_fmu(str(folder), stop_time=300.0, output_interval=0.25, output=["steps"])
    assert result["steps"][-1] == 1200
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(str(folder), stop_time=300.0)  # it doubles its step until there are at most 1,000


@pytest.mark.parametrize(
    ("flags", "prefix"),
    [([], ["lander_"]), (["-DFMI2_FUNCTION_PREFIX=own_"], ["own_"]), (["-DFMI2_OVERRIDE_FUNCTION_PREFIX"], [])],
)
def test_the_sources_of_fmi_2_define_their_prefix(folder, version, flags, prefix, tmp_path):
    need("gcc")
    (tmp_path / f"fmi{version}Functions.h").write_text("#ifdef FMI2_FUNCTION_PREFIX\nseen FMI2_FUNCTION_PREFIX\n#endif")
    text = run("gcc", "-E", "-P", f"-I{tmp_path}", *flags, folder / "sources/lander_fmu.c").decode()
    assert re.findall(r"(?m)^seen (\w+)", text) == (prefix if version == 2 or "own_" in prefix else [])


@pytest.mark.parametrize(
    ("machine", "system", "names"),
    [
        ("x86_64", "linux", ["linux64", "x86_64-linux"]),
        ("aarch64", "linux", ["aarch64-linux"] * 2),
        ("arm64", "darwin", ["aarch64-darwin"] * 2),
    ],
)
def test_only_x86_has_the_short_names_of_platforms(machine, system, names, monkeypatch):
    monkeypatch.setattr(archive, "platform", SimpleNamespace(machine=lambda: machine))
    monkeypatch.setattr(archive, "sys", SimpleNamespace(platform=system))
    assert [archive._binary_name("a", version).split("/")[1] for version in (2, 3)] == names


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_sources_agree_with_the_standards_headers(folder, version, compiler, tmp_path):
    """With those on the path, a function of another type does not compile. The few types of our own are compared."""
    need(compiler)
    facts = ["fmiOK", "fmiWarning", "fmiError", "sizeof(fmiStatus)"]
    if version == 2:
        facts += [
            "fmiDiscard",
            "fmiCoSimulation",
            "fmiLastSuccessfulTime",
            "fmiTerminated",
            "sizeof(fmiCallbackFunctions)",
        ]
        facts += [f"offsetof(fmiCallbackFunctions, {field})" for field in ("logger", "componentEnvironment")]
    logger = "fmi2CallbackLogger" if version == 2 else "fmi3LogMessageCallback"
    takes = (
        "const char *, fmi2Status, const char *, const char *, ..."
        if version == 2
        else "fmi3Status, const char *, const char *"
    )
    prints = "".join(f'printf("%d ", (int){fact.replace("fmi", f"fmi{version}")});' for fact in facts)
    (tmp_path / "main.c").write_text(
        f'#include "lander_fmu.c"\n#include <stdio.h>\nvoid (*ours)(void *, {takes}) = ({logger})0;\n'
        f"int main(void) {{ {prints} return 0; }}\n"
    )

    def printed(*flags):
        run(compiler, "-std=c99", *WARNINGS, f"-I{folder / 'sources'}", *flags, "main.c", "-o", "main", cwd=tmp_path)
        return run(tmp_path / "main")

    assert printed() == printed(f"-I{STANDARD}")


def test_the_binary_exports_the_standards_functions_and_no_other(folder, version):
    need("nm")
    text = (STANDARD / f"fmi{version}Functions.h").read_text()
    if version == 2:
        text = re.sub(r"(?s)Functions for FMI2 for Model Exchange.*?Functions for FMI2 for Co-Simulation", "", text)
    (binary,) = folder.glob("binaries/*/*")
    exported = re.findall(r" T (\w+)", run("nm", "-D", binary).decode())
    assert set(exported) == set(re.findall(r"_Export +\w+TYPE +(\w+);", text))


def test_a_users_model_whose_names_are_guidances_own(version, tmp_path):
    mission = double_integrator({"push": "burn"})
    model = model_of(mission)
    head = model.head(np.ones(3))
    layers = random_layers([3, 4, sum(block.takes for block in head)])
    network = Network(
        np.zeros(3), np.ones(3), layers, model.input_names, model.frame, 0.2, head=head, controls=model.control_names
    )
    delivery = export.deliver(
        network, mission, tmp_path, name="2 <ü> & 'fmu'", fmi_version=version, separate_weights=True
    )
    controller = Beside(unpacked(delivery), CompiledGuidance(delivery.header))
    sim.fly(mission, controller, Starts([[2.0, 0.1]]))
    instance = controller.instances[0]
    assert controller.steps >= 30 and instance.names("input") == ["x", "v", "time_to_go"]
    assert instance.names("output")[:2] == ["burn", "burn_"] and instance.variables["burn"].unit == "m/s^2"


def test_an_export_gives_the_same_bytes_and_replaces_an_earlier_fmu(delivery, version, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))  # so that the binary is really compiled again
    with zipfile.ZipFile(shutil.copy(delivery.header.with_suffix(".fmu"), tmp_path), "a") as earlier:
        earlier.writestr("other", "bytes")
    export.deliver(remembering_network(), LANDER, tmp_path, fmi_version=version)
    assert (tmp_path / "lander.fmu").read_bytes() == delivery.header.with_suffix(".fmu").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"), [("landing --fmi-version 1", "2 or 3"), ("mine.onnx --fmu", "add --mission")]
)
def test_what_cannot_be_an_fmu(arguments, message, tmp_path):
    assert message in gcnet("export", *arguments.split(), "--out", tmp_path / "out", status=2).stderr
    with pytest.raises(InputError, match="2 or 3"):
        export.deliver(random_network(), load_mission("landing"), tmp_path / "out", fmi_version=4)
    assert not (tmp_path / "out").exists()
