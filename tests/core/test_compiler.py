"""Compiled C is kept between processes, and what is kept is never stale."""

import os
import shutil

import numpy as np
import pytest
from support.tools import need

from gcnet.core import MissingToolError
from gcnet.core.system import cache
from gcnet.core.system.compiler import load_library

SOURCE = "int answer(void) { return ANSWER; }"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/gcnet"


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    """A script around the real compiler, which adds a line to `built` for every library."""
    need("cc")
    script = tmp_path / "counting-cc"
    script.write_text(f'#!/bin/sh\ncase "$*" in *-shared*) echo >> {tmp_path}/built;; esac\nexec cc "$@"\n')
    script.chmod(0o700)
    monkeypatch.setenv("CC", str(script))
    return script


def answer(source=SOURCE, flags=("-DANSWER=7",)):
    """As a new process would find it."""
    return load_library.__wrapped__(source, flags).answer()


def builds(compiler):
    return compiler.with_name("built").read_text().count("\n")


def test_the_same_code_is_compiled_once_and_each_load_has_its_own_variables(compiler):
    counter = "int answer(void) { static int calls; return ++calls; }"
    assert [answer(counter), answer(counter), builds(compiler)] == [1, 1, 1]


def test_another_text_flag_header_or_compiler_is_compiled_anew(compiler, tmp_path):
    assert [answer(), answer(SOURCE.replace("ANSWER", "-ANSWER")), answer(flags=("-DANSWER=8",))] == [7, -7, 8]
    for value in (1, 2):
        (tmp_path / "answer.h").write_text(f"#define ANSWER {value}\n")
        assert answer('#include "answer.h"\n' + SOURCE, (f"-I{tmp_path}",)) == value
    answer(flags=("-DANSWER=7", "-fno-inline"))
    compiler.write_text(compiler.read_text() + "# a new build of the same version\n")
    assert [answer(), builds(compiler)] == [7, 7]


@pytest.mark.parametrize("source", ["#error wrong", "int answer(void) { return wrong; }"])
def test_code_that_does_not_compile_is_refused_with_the_reason(source, compiler):
    with pytest.raises(MissingToolError, match="wrong"):
        answer(source)


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-9], lambda old: old[:99] + b"?!" + old[101:]])
def test_a_damaged_entry_is_made_again(damage, compiler, folder):
    answer()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [answer(), answer(), builds(compiler)] == [7, 7, 2]


def test_a_folder_that_is_open_to_others_is_neither_read_nor_written(folder):
    cache.cached(b"key", lambda: b"old")
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert [cache.cached(key, lambda: b"new") for key in (b"key", b"other")] == [b"new"] * 2
    assert len(list(folder.iterdir())) == 1


def test_a_cache_that_cannot_be_written_does_no_harm(folder):
    cache.cached(b"key", lambda: b"old")
    (entry,) = folder.iterdir()
    entry.unlink(), entry.mkdir()
    assert cache.cached(b"key", lambda: b"new") == b"new"
    shutil.rmtree(folder.parent), folder.parent.touch()
    assert cache.cached(b"key", lambda: b"new") == b"new"


def test_the_entries_that_were_used_last_are_kept_within_the_bound(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    first = {}
    for key in (b"a", b"b", b"c", b"a", b"d"):
        first.setdefault(key, cache.cached(key, lambda key=key: np.random.default_rng(key[0]).bytes(1000)))
        for entry in folder.iterdir():
            os.utime(entry, (entry.stat().st_mtime - 10,) * 2)
    assert len(list(folder.iterdir())) == 3
    assert [key for key in (b"a", b"c", b"d", b"b") if cache.cached(key, lambda: b"new") != first[key]] == [b"b"]
