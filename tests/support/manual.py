"""Reading the examples out of a page of the manual.

A page runs in an empty folder with a copy of examples/, and with small ground stages. Comments above a block steer it:

    <!-- small: --flights 10000 => --flights 8 -->   replaces text before the block runs
    <!-- file: my.toml -->                           writes the block to that file
    <!-- exit: 0 1 -->                               allows these exit statuses
    <!-- not run: the reason -->                     skips the block
"""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

FENCE = re.compile(r"^(?P<notes>(?:<!--.*-->\n+)*)```(?P<language>\w*)\n(?P<code>(?:.*\n)*?)```$", re.MULTILINE)
NOTE = re.compile(r"<!-- *(.*?): *(.*?) *-->")
TARGETS = re.search(r"^\.PHONY: (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()
# What installs the project or runs its tests cannot run inside them. `.ci/run` runs these for real.
SET_UP = re.compile(
    rf"^(\w+=\S+ )*(make ({'|'.join(TARGETS)})|(\.venv/bin/)?(pip|pytest)|git|sudo|\.ci/run)( .*)?$", re.MULTILINE
)
RUN = ("sh", "python")
SHOWN = ("text", "toml", "c", "json", "csv", "xml", "mermaid", "diff")


@dataclass(frozen=True)
class Example:
    place: str
    language: str
    code: str
    file: str | None
    statuses: tuple[int, ...]


def examples_of(page):
    text = page.read_text(encoding="utf-8")
    for fence in FENCE.finditer(text):
        line = text.count("\n", 0, fence.start("code"))
        place, language, code = f"{page.name}:{line}", fence["language"], fence["code"]
        notes = NOTE.findall(fence["notes"])
        assert language in RUN + SHOWN, f"{place}: mark the block as one of {RUN + SHOWN}"
        assert {kind for kind, _ in notes} <= {"small", "file", "exit", "not run"}, f"{place}: unknown note in {notes}"
        for large, _, small in (value.partition("=>") for kind, value in notes if kind == "small"):
            assert large.strip() in code, f"{place}: {large.strip()!r} is not in the block"
            code = code.replace(large.strip(), small.strip())
        single = dict(notes)
        if "not run" in single or (language not in RUN and "file" not in single):
            continue
        if language == "sh" and "file" not in single:
            code = SET_UP.sub(":", code.replace("\\\n", " "))
        yield Example(place, language, code, single.get("file"), tuple(map(int, single.get("exit", "0").split())))
