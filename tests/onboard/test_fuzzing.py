"""libFuzzer on the frame parser and the image loader, under the address and undefined-behaviour sanitisers.

GCNET_FUZZ_RUNS sets the number of inputs.
"""

import os
import shutil
import struct
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.boards import configure_for_host, small_network
from support.tools import need

from gcnet import export
from gcnet.core import load_mission
from gcnet.core.network.envelope import Envelope
from gcnet.onboard.building import FIRMWARE
from gcnet.onboard.framing import Frame, encode
from gcnet.onboard.image import read_header
from gcnet.onboard.link import Kind

RUNS = int(os.environ.get("GCNET_FUZZ_RUNS", "15000"))
FLAGS = ["-O1", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    network = replace(small_network(hidden=(3,)), envelope=Envelope(np.zeros((1, 7)), np.eye(7)[None]))
    return export.to_c(network, tmp_path_factory.mktemp("tiny") / "tiny.h", mission=load_mission("landing"))


def link_seeds(image):
    def request(kind, payload=b""):
        return bytes([kind, len(payload) // 2]) + payload

    upload = request(Kind.UPLOAD_BEGIN, struct.pack("<I", len(image)))
    for offset in range(0, len(image), 500):
        upload += request(Kind.UPLOAD_CHUNK, struct.pack("<I", offset) + image[offset : offset + 500])
    state = small_network().origin.tobytes()
    return [
        upload + request(Kind.ACTIVATE) + request(Kind.STEP, state) + request(Kind.ROLL_BACK),
        b"".join(request(kind, state * (kind in (Kind.STEP, Kind.EVALUATE))) for kind in Kind),
        encode(Frame(Kind.HELLO, 1)) + encode(Frame(Kind.UPLOAD_CHUNK, 2, b"\x55" * 516)),
    ]


def fuzz(target, header, folder, planted=None):
    """Build and run a target. `planted` is (old, new) text, which is replaced in a copy of the code."""
    need("clang")
    arguments = configure_for_host(header, folder)
    if target == "image":
        arguments = [f"-I{folder}"]
    code = Path(shutil.copy(FIRMWARE / "frame.c", folder)) if target == "link" else folder / "configuration.h"
    arguments = [code if argument == FIRMWARE / "frame.c" else argument for argument in arguments]
    if planted:
        assert code.read_text().count(planted[0]) == 1
        code.write_text(code.read_text().replace(*planted))
    source = Path(__file__).parent / f"fuzz_{target}.c"
    subprocess.run(["clang", *FLAGS, *arguments, source, "-o", folder / "fuzzer"], check=True)

    image, corpus = read_header(header).image, folder / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(link_seeds(image) if target == "link" else [image]):
        (corpus / str(number)).write_bytes(seed)
    command = [folder / "fuzzer", "-seed=1", f"-runs={RUNS}", "-max_len=1200", "-detect_leaks=0", corpus]
    command.insert(1, "-rss_limit_mb=0")  # the peak that it would read is inherited from pytest
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)


@pytest.mark.parametrize("target", ["link", "image"])
def test_no_input_breaks_it(target, tiny, tmp_path):
    result = fuzz(target, tiny, tmp_path)
    assert result.returncode == 0, result.stderr[-4000:]
    assert f"Done {RUNS} runs" in result.stderr


@pytest.mark.parametrize(
    ("target", "planted"),
    [
        ("link", ("parser->filled < FRAME_MAX_BYTES", "1")),
        ("image", ("status = gcnet_check_sizes(image, words);", "status = GCNET_OK;")),
    ],
)
def test_the_fuzzer_finds_a_missing_bounds_check(target, planted, tiny, tmp_path):
    result = fuzz(target, tiny, tmp_path, planted)
    assert result.returncode != 0
    assert "Sanitizer" in result.stderr
