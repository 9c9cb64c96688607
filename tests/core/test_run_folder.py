import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.runs import contents

from gcnet.core import InputError, load_mission
from gcnet.core.run import lock as run_lock
from gcnet.core.run.folder import open_run
from gcnet.core.run.manifest import FORMAT_VERSION, digest_of
from gcnet.core.run.writer import adding, writing


def write(folder, stage, files, inputs=(), settings=None):
    with writing(folder) as run, run.recording(stage, run.plan(stage, settings, 0, inputs)) as draft:
        for name, text in files.items():
            (draft.folder / name).parent.mkdir(exist_ok=True)
            (draft.folder / name).write_text(text)


@pytest.fixture
def folder(tmp_path):
    write(tmp_path, "solve", {"reference.json": "reference", "mission.json": load_mission("landing").model_dump_json()})
    write(tmp_path, "refine", {"network.safetensors": "network"}, ["solve"])
    write(tmp_path, "export", {"export/a.h": "old a", "export/b.h": "old b"}, ["refine"])
    return tmp_path


def test_a_run_folder_gives_back_its_mission(folder):
    assert open_run(folder).mission == load_mission("landing")


def test_a_shipped_name_is_a_run_unless_a_run_folder_has_that_name(folder, monkeypatch):
    monkeypatch.chdir(folder)
    Path("transfer").mkdir()
    assert open_run("transfer").shipped
    assert open_run("transfer").mission == load_mission("transfer")
    write(Path("transfer"), "solve", {"reference.json": "mine"})
    assert open_run("transfer").file("solve").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "not a folder.*landing"), ("empty", "no manifest.json"), ("my.toml", "mission file")]
)
def test_what_is_no_run_is_refused_with_the_cause(tmp_path, name, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "my.toml").touch()
    with pytest.raises(InputError, match=cause):
        open_run(tmp_path / name)


def test_a_changed_result_outdates_every_stage_after_it_and_takes_their_files_away(folder):
    (folder / "export/b.h").write_text("edited")
    write(folder, "solve", {"reference.json": "another"})
    run = open_run(folder)
    assert [run.has(stage) for stage in ("solve", "refine", "export")] == [True, False, False]
    assert set(contents(folder)) == {"manifest.json", "reference.json"}
    aside = {path.name: path.read_text() for path in (folder / ".gcnet/outdated").rglob("*.*")}
    assert aside == {"network.safetensors": "network", "b.h": "edited"}
    with pytest.raises(InputError, match="out of date"):
        run.export_folder()


def test_a_report_goes_with_a_verdict_that_it_does_not_show(folder):
    for verdict in ("passed", "failed"):  # the first report flew a campaign of its own
        with adding(open_run(folder), "report") as draft:
            draft.main_file.write_text("as it was")
        before = open_run(folder)
        with adding(before, "verify") as draft:
            draft.main_file.write_text(verdict)
        assert not (folder / "report.html").exists() and not open_run(folder).has("report")
        with pytest.raises(InputError, match="changed while"), adding(before, "report"):
            pass


def test_a_stage_keeps_its_preset_when_another_is_only_asked_for(folder):
    with writing(folder) as run:
        run.remember({"preset": "quick"})
    write(folder, "refine", {"network.safetensors": "new"}, ["solve"])
    with writing(folder) as run:
        run.remember({"preset": "paper"})
    assert open_run(folder).record("refine").preset == "quick"


def test_the_same_result_made_again_keeps_the_stages_after_it(folder):
    write(folder, "refine", {"network.safetensors": "network"}, ["solve"], {"steps": 2})
    assert open_run(folder).has("export")


@pytest.mark.parametrize("damage", ["", "netw", "Network"])
def test_a_damaged_file_is_neither_read_nor_overwritten(folder, damage):
    (folder / "network.safetensors").write_text(damage)
    before = contents(folder)
    with pytest.raises(InputError, match=r"network\.safetensors: was truncated or altered"):
        open_run(folder).network()
    with pytest.raises(InputError, match=r"network\.safetensors: was truncated or altered"):
        write(folder, "refine", {"network.safetensors": "new"})
    assert contents(folder) == before


@pytest.mark.parametrize("stranger", ["export/c.h", "notes"])
def test_a_file_that_gcnet_did_not_write_is_never_replaced(folder, stranger):
    (folder / stranger).write_text("mine")
    before = contents(folder)
    with pytest.raises(InputError, match=f"{stranger}: is in the way"):
        write(folder, "export", {"export/a.h": "new a", "export/c.h": "new c", "notes/d.h": "new d"})
    assert contents(folder) == before


def test_a_stage_done_again_removes_its_old_files_and_no_others(folder):
    (folder / "export/mine.c").write_text("mine")
    write(folder, "export", {"export/a.h": "new a"})
    assert contents(folder / "export") == {"a.h": b"new a", "mine.c": b"mine"}


def test_a_checkpoint_outlives_a_failure_but_belongs_to_its_inputs(folder):
    before = contents(folder)
    with writing(folder) as run:
        with pytest.raises(KeyboardInterrupt), run.recording("refine", run.plan("refine", {"a": 1}, 0, [])) as draft:
            draft.checkpoint.write_text("step 7")
            draft.main_file.write_text("half")
            raise KeyboardInterrupt
        assert contents(folder) == before
        for settings, seed, inputs in [({"a": 2}, 0, []), ({"a": 1}, 1, []), ({"a": 1}, 0, ["solve"])]:
            plan = run.plan("refine", settings, seed, inputs)
            with pytest.raises(KeyboardInterrupt), run.recording("refine", plan) as other:
                assert not other.checkpoint.exists()
                raise KeyboardInterrupt
        with run.recording("refine", run.plan("refine", {"a": 1}, 0, [])) as draft:
            assert draft.checkpoint.read_text() == "step 7"
            assert not draft.main_file.exists()
    assert [open_run(folder).record(stage).resumed for stage in ("solve", "refine")] == [False, True]
    assert not list((folder / ".gcnet").glob("refine*"))


def test_a_disk_that_fills_at_the_last_moment_loses_nothing(folder, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "")

    before = contents(folder)
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match="No space left on device"):
        write(folder, "export", {"export/a.h": "new a"})
    assert contents(folder) == before


def test_a_kill_before_any_file_operation_leaves_the_old_stage_or_the_new(tmp_path):
    """A forked child dies, with no clean-up, at the nth operation that Python's audit hooks see."""
    script = """
import os, shutil, sys
from pathlib import Path
from gcnet.core.run.writer import writing

def write(folder, files):
    with writing(folder) as run, run.recording("export", run.plan("export", files, 0, [])) as draft:
        (draft.folder / "export").mkdir()
        for name, text in files.items():
            (draft.folder / "export" / name).write_text(text)

def die_at(last):
    seen = []
    def hook(event, arguments):
        if event.startswith(("open", "os.")) and arguments and sys.argv[1] in str(arguments[0]):
            seen.append(event)
            if len(seen) > last:
                os._exit(9)
    sys.addaudithook(hook)

for last in range(1000):
    folder = Path(sys.argv[1], str(last))
    write(folder, {"a.h": "old", "b.h": "old"})
    if (child := os.fork()) == 0:
        die_at(last)
        write(folder, {"a.h": "new", "c.h": "new"})
        os._exit(0)
    if os.waitpid(child, 0)[1] == 0:
        break
"""
    subprocess.run([sys.executable, "-c", script, str(tmp_path)], check=True)
    for folder in tmp_path.iterdir():
        assert len(set(contents(folder / "export").values())) <= 1  # even before the move is completed
    found = [contents(open_run(folder).export_folder()) for folder in tmp_path.iterdir()]
    old, new = {"a.h": b"old", "b.h": b"old"}, {"a.h": b"new", "c.h": b"new"}
    assert found.count(old) > 5
    assert found.count(new) > 5
    assert found.count(old) + found.count(new) == len(found)
    for folder in tmp_path.iterdir():
        write(folder, "export", {"export/d.h": "next"})
        assert set(contents(folder)) == {"manifest.json", "export/d.h"}


def test_a_second_writer_is_refused_while_readers_go_on(folder, monkeypatch):
    monkeypatch.setattr(run_lock, "PATIENCE_S", 0.0)
    with writing(folder):
        with pytest.raises(InputError, match="another gcnet is working here"):
            write(folder, "export", {"export/a.h": "new a"})
        assert open_run(folder).file("export", "export/a.h").read_text() == "old a"


def test_a_verdict_is_not_stored_for_a_network_that_it_did_not_fly(folder):
    run = open_run(folder)
    with adding(run, "verify") as draft:
        draft.main_file.write_text('{"passed": true}')
    assert open_run(folder).result("verify") == {"passed": True}
    write(folder, "refine", {"network.safetensors": "another"}, ["solve"])
    assert open_run(folder).result("verify") is None
    write(folder, "export", {"export/a.h": "new a"}, ["refine"])
    with pytest.raises(InputError, match="changed while"), adding(run, "verify"):
        pass


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write(folder, "solve", {"reference.json": "reference"}, settings={"width": 64, "rate": 6e-3})
    return folder, (folder / "manifest.json").read_bytes(), open_run(folder).manifest


@given(st.data())
def test_a_damaged_manifest_is_refused_or_means_the_same(written, data):
    folder, content, manifest = written
    place = data.draw(st.integers(0, len(content) - 1))
    rest = data.draw(st.sampled_from([b"", content[place + 1 :]]))
    (folder / "manifest.json").write_bytes(content[:place] + data.draw(st.binary(max_size=1)) + rest)
    try:
        assert open_run(folder).manifest == manifest
    except InputError as error:
        assert "manifest.json" in str(error)


def test_a_newer_manifest_is_refused(folder):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="Upgrade gcnet"):
        open_run(folder)


def test_a_manifest_cannot_name_a_file_outside_its_folder(folder):
    stage = {"settings": {}, "seed": 0, "inputs": {}, "files": {f"..{os.sep}other": ""}}
    content = {"stages": {"solve": stage}}
    header = {"format": "gcnet run", "format_version": FORMAT_VERSION, "sha256": digest_of(content)}
    (folder / "manifest.json").write_text(json.dumps(header | content))
    with pytest.raises(InputError, match="altered"):
        open_run(folder)
