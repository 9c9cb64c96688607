import re

import pytest
import typer.main
from support.manual import PAGES, ROOT

from gcnet.cli.main import app
from gcnet.cli.settings import setting_names

COMMANDS = typer.main.get_command(app).commands


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_is_in_the_manual(name):
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    options = [option for parameter in COMMANDS[name].params for option in parameter.opts if option.startswith("--")]
    assert f"`gcnet {name}" in (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert [option for option in options if not re.search(rf"{option}\b", manual)] == []


def test_every_setting_is_in_the_manual():
    pages = ("settings.md", "paper.md", "commands.md")
    text = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in pages)
    assert [name for name in setting_names() if not re.search(rf"[`.]{name.partition('.')[2]}`", text)] == []


def test_every_failure_mode_names_tests_that_exist():
    page = (ROOT / "docs/failure-modes.md").read_text(encoding="utf-8").partition("\n## ")[0]
    _, *rows = re.findall(r"^\| .*", page, re.MULTILINE)
    assert rows
    for row in rows:
        named = re.findall(r"`(\S+\.py)::(\w+)`", row)
        assert named, row
        for file, test in named:
            assert f"def {test}(" in (ROOT / "tests/flight" / file).read_text(encoding="utf-8"), row
