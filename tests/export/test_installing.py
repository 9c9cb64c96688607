"""A delivery replaces only gcnet's own files, and arrives whole or not at all."""

import io
import resource
import subprocess
import zipfile
from pathlib import Path

import onnx
import pytest
from support.onnx_models import by_hand
from support.random_networks import random_network
from typer.testing import CliRunner

from gcnet import export
from gcnet.cli.main import app
from gcnet.core import InputError, load_mission
from gcnet.export.installing import NOTICE, install

OLD = {"a.h": f"/* a: {NOTICE} */", "a.c": f"/* a: {NOTICE} */"}
NEW = {"a.h": "new", "deep/er/b.h": "new", "a.c": "new" * 2000}


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def fmu(tool):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("modelDescription.xml", f'<fmiModelDescription generationTool="{tool}"/>')
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.h", b"/* Wraps the code that was written by gcnet. */"),
        ("a.md", b"# Interface sheet: `a`\n\nMy notes."),
        ("a.json", b'{"notes": {"generator": "gcnet"}}'),
        ("a.json", b"[" * 100_000),
        ("a.onnx", onnx.ModelProto(producer_name="pytorch").SerializeToString()),
        ("a.fmu", fmu("Dymola")),
        *((f"a.{suffix}", b"\xff\x00 mine") for suffix in ("h", "c", "onnx", "image", "json", "fmu", "csv")),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_users_file_is_replaced_only_by_force(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: not written by gcnet.*--force"):
        install(tmp_path, {"first.h": "new", name: "new"})
    assert contents(tmp_path) == {name: content}
    install(tmp_path, {name: "new"}, force=True)
    assert contents(tmp_path) == {name: b"new"}


def test_gcnets_json_and_fmu_are_replaced(tmp_path):
    install(tmp_path, {"a.json": '{"generator": "gcnet"}', "a.fmu": fmu("gcnet 0.1")})
    install(tmp_path, {"a.json": "new", "a.fmu": "new"})
    assert contents(tmp_path) == {"a.json": b"new", "a.fmu": b"new"}


def test_every_file_of_a_delivery_is_known_again(tmp_path):
    """A new kind of file must carry one of the marks that `installing` lists."""
    files = export.deliver(random_network(), load_mission("landing"), tmp_path, name="é a", separate_weights=True).files
    install(tmp_path, {str(file.relative_to(tmp_path)): "new" for file in files})
    assert {file.read_text() for file in files} == {"new"}


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_the_first_releases_files_are_known(line_end, tmp_path):
    archive = Path(__file__).parents[1] / "released/v1/run.tar.xz"
    subprocess.run(["tar", "-xJf", archive, "-C", tmp_path, "run/export"], check=True)
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    for file in files:
        if file.suffix not in (".onnx", ".image"):
            file.write_bytes(file.read_bytes().replace(b"\n", line_end))
    assert len(install(tmp_path, {str(file.relative_to(tmp_path)): "new" for file in files})) == 7


def test_an_unmarked_model_beside_a_header_of_the_first_release_is_replaced_only_by_force(tmp_path):
    (tmp_path / "a.h").write_text(f"/* a: {NOTICE}\nint a_eval(const float input[1]\n#define GCNET_FORMAT 1u")
    by_hand(tmp_path / "a.onnx", [("Tanh", "x", "y")])
    source = by_hand(tmp_path / "retrained.onnx", [("Relu", "x", "y")])
    arguments = ["export", str(source), "--out", str(tmp_path), "--name", "a"]
    assert [CliRunner().invoke(app, arguments + more).exit_code for more in ([], ["--force"])] == [2, 0]


def test_a_retrained_model_replaces_its_copy_and_force_replaces_a_users_header(tmp_path):
    arguments = ["export", str(tmp_path / "a.onnx"), "--out", str(tmp_path / "out")]
    for operator in ("Tanh", "Relu"):
        by_hand(tmp_path / "a.onnx", [(operator, "x", "y")])
        assert CliRunner().invoke(app, arguments).exit_code == 0
        assert onnx.load(tmp_path / "out/a.onnx").graph.node[0].op_type == operator
    (tmp_path / "out/a.h").write_text("mine")
    assert [CliRunner().invoke(app, arguments + more).exit_code for more in ([], ["--force"])] == [2, 0]


def test_a_write_that_finds_no_room_changes_nothing(tmp_path):
    install(tmp_path, OLD)
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(InputError, match=r"a\.c: cannot be written.*nothing was changed"):
            install(tmp_path, NEW)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing_call", range(5))
def test_a_failure_at_any_move_puts_the_old_files_back(failure, failing_call, tmp_path, monkeypatch):
    install(tmp_path, OLD)
    before, calls, move = contents(tmp_path), iter(range(99)), Path.replace

    def failing_move(source, target):
        if next(calls) == failing_call:
            raise failure
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing_move)
    with pytest.raises((InputError, KeyboardInterrupt)):
        install(tmp_path, NEW)
    assert contents(tmp_path) == before


def test_a_folder_is_never_replaced(tmp_path):
    (tmp_path / "a.h").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        install(tmp_path, OLD, force=True)
