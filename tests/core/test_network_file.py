import json
from dataclasses import replace

import numpy as np
import pytest
from safetensors.numpy import save_file
from support.random_networks import BLOCKS, block_network, random_network, random_states

from gcnet.core import InputError, load_network, save_network
from gcnet.core.network.envelope import Envelope

ENVELOPE = Envelope(np.ones((2, 7)), np.tril(np.ones((2, 7, 7))))
NETWORK = replace(random_network(hidden=(3,), zoom=0.01, trim=0.1), envelope=ENVELOPE, provenance={"é": (1, 0.1)})


@pytest.fixture
def path(tmp_path):
    save_network(NETWORK, tmp_path / "network.safetensors")
    return tmp_path / "network.safetensors"


def test_a_network_comes_back_whole_and_gives_the_same_bytes(path):
    first, loaded = path.read_bytes(), load_network(path)
    assert (loaded.digest, loaded.inputs, loaded.provenance) == (NETWORK.digest, NETWORK.inputs, {"é": [1, 0.1]})
    assert np.array_equal(loaded.envelope.factors, ENVELOPE.factors)
    save_network(loaded, path)
    assert path.read_bytes() == first


def test_a_file_cut_or_altered_anywhere_is_refused(path):
    content = path.read_bytes()
    for place in range(len(content)):
        for damaged in (content[:place], content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"network\.safetensors"):
                load_network(path)


@pytest.mark.parametrize(
    ("metadata", "message"), [({"gcnet": json.dumps({"format_version": 4})}, "Upgrade gcnet"), (None, "not a gcnet")]
)
def test_a_newer_or_foreign_file_is_refused(metadata, message, path):
    save_file({"weight": np.ones(2)}, path, metadata)
    with pytest.raises(InputError, match=message):
        load_network(path)


def test_a_broken_network_does_not_replace_a_good_one(path):
    with pytest.raises(InputError, match="not finite"):
        save_network(replace(NETWORK, origin=np.full(7, np.nan)), path)
    assert load_network(path).digest == NETWORK.digest


def test_an_envelope_must_be_one_that_the_flight_code_can_hold():
    with pytest.raises(InputError, match="lower-triangular"):
        Envelope(np.ones((2, 7)), np.ones((2, 7, 7)))


@pytest.mark.parametrize("kind", BLOCKS)
def test_blocks_and_a_track_come_back_whole(kind, path):
    network = block_network(kind)
    save_network(network, path)
    loaded, states = load_network(path), random_states(network, 5)
    assert (loaded.digest, loaded.command_names) == (network.digest, network.command_names)
    assert np.array_equal(loaded(states, network(states)), network(states, network(states)))


def test_a_head_that_does_not_fit_the_layers_is_refused(path):
    with pytest.raises(InputError, match="head takes 3 outputs"):
        save_network(replace(block_network("descent"), head=BLOCKS["descent"]["head"][:2]), path)
