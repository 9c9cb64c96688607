import subprocess
import sys
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.runs import gcnet

from gcnet import ground
from gcnet.cli.progress import ProgressLines, progress_bars
from gcnet.cli.run_options import PresetName
from gcnet.cli.settings import Options, Request, setting_names
from gcnet.core import InputError, load_mission
from gcnet.core.system.strict_json import to_json
from gcnet.report.run_text import duration

LANDING = load_mission("landing")


def settings(*assignments, **options):
    return Options().updated(Request(assignments=assignments, **options)).settings(LANDING)


@pytest.mark.parametrize("text", ["training.steps=40000", "Training.Steps = 40_000", "training.steps=4e4"])
def test_a_number_may_be_written_in_several_ways(text):
    assert settings(text, preset="best").training.steps == 40_000


def test_a_change_leaves_the_rest_of_the_preset():
    changed, preset = settings("training.learning-rate=.5", preset="best"), ground.preset("best", LANDING)
    assert changed.training == preset.training.model_copy(update={"learning_rate": 0.5})
    assert changed.refinement == preset.refinement


def test_steps_that_are_asked_for_are_not_overridden_by_a_presets_epochs():
    assert settings(preset="paper").training.epochs
    assert settings("training.steps=10", preset="paper").training.epochs is None


def test_the_command_line_offers_every_preset():
    assert set(PresetName) == set(ground.PRESETS)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--set=training.widht=96", "Did you mean training.width?"),
        ("--set=width=96", "Did you mean training.width?"),
        ("--set=steps=96", "Did you mean training.steps or refinement.steps?"),
        ("--set=zzz=96", "The settings are: generation."),
        ("--set=training.width", "needs a key and a value"),
        ("--set=training.width=-1", "training.width: -1 cannot be used"),
        ("--set=training.width=1.5", "training.width: 1.5 cannot be used"),
        ("--set=training.learning_rate=nan", "finite"),
        ("--set=training.activation=gelu", "'softplus'"),
        ("--scale=0", "scale"),
        ("--scale=nan", "scale"),
    ],
)
def test_a_bad_option_is_refused_before_a_folder_is_made(tmp_path, option, message):
    assert message in gcnet("run", "landing", "--out", tmp_path / "run", option, status=2).stderr
    assert not (tmp_path / "run").exists()


@given(st.sampled_from(setting_names()), st.text() | st.floats().map(str) | st.integers().map(str))
def test_any_value_is_taken_or_refused_by_name(key, value):
    try:
        assert settings(f"{key}={value}").model_dump_json()
    except InputError as error:
        assert key in str(error)


def test_options_add_up_until_a_preset_is_named_again():
    first = Options().updated(Request("best", 3, ["training.width=96"]))
    second = first.updated(Request(assignments=["refinement.steps=5"]))
    assert (second.preset, second.seed, second.changes) == ("best", 3, {"training.width": 96, "refinement.steps": 5})
    assert second.updated(Request("best")) == Options(preset="best", seed=3)


def test_the_time_left_follows_the_recent_pace_and_ignores_work_done_before_resuming():
    now = 0
    progress = ProgressLines(clock=lambda: now)
    progress("Cloning", 0, 1000)
    for now in range(11):
        progress("Cloning", 500 + 10 * now, 1000)
    assert progress.line() == "  Cloning: 600 of 1,000 (60%), 0:00:40 left"
    for now in range(11, 111):
        progress("Cloning", 590 + now, 1000)
    assert progress.line() == "  Cloning: 700 of 1,000 (70%), 0:05:00 left"
    now = 130
    assert progress.line() == "  Cloning: 700 of 1,000 (70%), 0:02:10 so far"


def test_a_log_gets_lines_from_a_stage_that_reports_nothing(capsys, monkeypatch):
    monkeypatch.setattr("gcnet.cli.progress.SECONDS_BETWEEN_LINES", 0.001)
    with progress_bars():
        assert any(time.sleep(0.01) or "Working, 0:00:" in capsys.readouterr().err for _ in range(3_000))


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.52, "0.52 s"), (2987, "49.8 min"), (9e4, "25 h"), (86_380_000, "1,000 d"), (3e8, "9.51 y")]
)
def test_a_time_is_given_in_a_unit_that_suits_it(seconds, text):
    assert duration(seconds) == text


def test_json_has_no_nan():
    assert to_json({"miss": [float("nan"), 1.0]}).split() == ["{", '"miss":', "[", "null,", "1.0", "]", "}"]


def test_help_imports_nothing_heavy():
    script = "import sys, gcnet.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "heyoka", "scipy", "matplotlib", "onnx", "h5py"} & set(loaded)
