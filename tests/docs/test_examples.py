import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.manual import PAGES, ROOT, examples_of
from support.shrinking import shrink_ground
from support.tools import need

TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm", "clang", "cppcheck")


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    for program in ("gcnet", "python"):
        command = shlex.join(
            ["env", f"PYTHONPATH={ROOT / 'tests'}", sys.executable, "-m", "support.shrinking", program]
        )
        (tmp_path / "bin" / program).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (tmp_path / "bin" / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    shutil.copytree(ROOT / "examples", tmp_path / "user" / "examples")
    monkeypatch.chdir(tmp_path / "user")
    shrink_ground(monkeypatch.setattr)


def run_shell(example):
    """Stop at the first command whose exit status the page does not allow."""
    allowed = "|".join(map(str, example.statuses))
    script = f"set -o pipefail; trap 'status=$?; case $status in {allowed}) ;; *) exit $status;; esac' ERR\n"
    result = subprocess.run(["bash", "-c", script + example.code], capture_output=True, text=True, check=False)
    output = f"{example.place}\n{example.code}\n{result.stdout}\n{result.stderr}"
    assert result.returncode in example.statuses, output
    assert "Traceback" not in result.stderr, output


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if list(examples_of(page))], ids=lambda page: page.stem)
@pytest.mark.usefixtures("empty_folder")
def test_the_examples_of_a_page_run(page):
    variables = {"__name__": "__main__"}
    for example in examples_of(page):
        need(*(tool for tool in TOOLS if tool in example.code or ("gcnet hil" in example.code and "arm" in tool)))
        if example.file:
            Path(example.file).parent.mkdir(parents=True, exist_ok=True)
            Path(example.file).write_text(example.code, encoding="utf-8")
        elif example.language == "python":
            exec(compile(example.code, example.place, "exec"), variables)
        else:
            run_shell(example)


@pytest.mark.parametrize(
    "block", ["```sh\nfalse\ntrue\n```", "```sh\nfalse | cat\n```", "<!-- exit: 0 1 -->\n```sh\n(exit 2)\ntrue\n```"]
)
def test_a_broken_example_is_caught(tmp_path, block):
    (tmp_path / "page.md").write_text(f"# Page\n\n{block}\n")
    (example,) = examples_of(tmp_path / "page.md")
    with pytest.raises(AssertionError, match=r"page\.md"):
        run_shell(example)
