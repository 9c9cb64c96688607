import re
import tomllib
from pathlib import Path
from typing import Annotated

import pytest
from pydantic import TypeAdapter
from typer.testing import CliRunner

from gcnet.cli.main import app
from gcnet.core.mission.fields import FROM_FILE
from gcnet.core.mission.file import TABLES, load_mission, shipped_missions
from gcnet.core.mission.schema import Gate


@pytest.fixture
def new(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, ["new", *arguments])


@pytest.mark.parametrize("like", shipped_missions())
def test_a_new_file_states_the_same_problem(new, like):
    assert new("mine", "--like", like).exit_code == 0
    [written] = Path().iterdir()
    assert load_mission(written).name == "mine"
    written.write_text(written.read_text().replace('    name="mine",\n', ""))
    assert load_mission(written).digest() == load_mission(like).digest()


def test_every_key_is_there_with_an_example_of_the_right_form(new):
    new("mine")
    text = re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", Path("mine.toml").read_text())
    assert all(set(tomllib.loads(text)[name]) == set(table.model_fields) for name, table in TABLES.items())
    assert Gate.model_validate(tomllib.loads(text)["gates"][0], context=FROM_FILE).model_fields_set == {
        *Gate.model_fields
    }
    for name, table in TABLES.items():
        for key, value in tomllib.loads(text)[name].items():
            field = table.model_fields[key]
            if not key.startswith(("extra_acc", "extra_lim")) and key not in ("shape", "harmonics"):  # these name files
                TypeAdapter(Annotated[field.annotation, field]).validate_python(value, context=FROM_FILE)


@pytest.mark.parametrize("name", ['say "hi"', "it's", "<script>", "=1+1", "back\\slash", "[red]", "Psyché 🚀"])
def test_a_name_stays_as_typed(new, name):
    assert name in new(name).output
    assert load_mission(f"{name}.toml").name == name


def test_nothing_is_overwritten_or_written_on_an_error(new):
    Path("mine.toml").write_text("precious")
    for arguments, cause in ((["mine.toml"], "exists"), (["a/b"], "slash"), (["b", "--like", "moon"], "earth-mars")):
        result = new(*arguments)
        assert (result.exit_code, cause in result.output) == (2, True)
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "mission-file.md").read_text()
    for name, table in TABLES.items():
        section = manual.partition(f"### `[{name}]`")[2].partition("\n#")[0]
        assert [key for key in table.model_fields if f"`{key}`" not in section] == []
