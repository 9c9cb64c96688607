"""Building C around the flight code, and calling its guidance from Python."""

import ctypes
import subprocess

import numpy as np

from gcnet.core.system.compiler import load_library
from gcnet.export.image.packing import sealed
from gcnet.onboard.image import GUIDANCE, KERNEL, Counters, Status, flight_source

WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Wdouble-promotion", "-Werror"]
CALLS = {
    "start": "gcnet_start(g, a, n)",
    "step": "gcnet_step(g, a, b)",
    "scrub": "gcnet_scrub(g, n)",
    "checksum": "(int)gcnet_checksum(g)",
    "fall_back": "gcnet_fall_back(g)",
    "rearm": "gcnet_rearm(g)",
    "set_banks": "gcnet_set_banks(g, a, b, n)",
    "divert": "gcnet_divert(g, a)",
    "save": "gcnet_save(g, a)",
    "restore": "gcnet_restore(g, a)",
    "begin": "gcnet_upload_begin(g, n)",
    "chunk": "gcnet_upload_chunk(g, n, a, m)",
    "check": "gcnet_upload_check(g)",
    "activate": "gcnet_activate(g)",
    "rollback": "gcnet_rollback(g)",
}
OUTPUT = np.dtype([("command", "f4", 4), ("burn", "f4"), ("cut_off", "i4")])
RESPONSE = np.dtype([("action", "u4"), ("command", "f4", 4)])
COUNTERS = np.dtype([(name, "u4") for name in Counters._fields])


def run(*command, **options):
    """The standard output of a command that must succeed."""
    result = subprocess.run(list(map(str, command)), capture_output=True, check=False, **options)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()[-3000:]
    return result.stdout


def words_of(image):
    return np.frombuffer(image, "<u4").astype(np.uint32)


def resealed(words):
    """The bytes of an altered image, with a checksum that fits again."""
    return sealed(words)


class Guidance:
    """One gcnet_guidance, started on an image, with two banks."""

    def __init__(self, image, bank_words=4096):
        wrappers = "".join(
            f"int call_{name}(gcnet_guidance *g, void *a, void *b, uint32_t n, uint32_t m) {{ return {call}; }}\n"
            for name, call in CALLS.items()
        )
        self.library = load_library(flight_source(*KERNEL, *GUIDANCE) + wrappers, ("-O1",))
        self.memory = np.full(16384, 0xA5, np.uint8)
        self.responses = self.memory[: 17 * RESPONSE.itemsize].view(RESPONSE)
        self.counters = self.memory[self.responses.nbytes :][: COUNTERS.itemsize].view(COUNTERS)[0]
        self.built_in, self.banks = words_of(image), np.zeros((2, bank_words), np.uint32)
        self.started = self.call("start", self.built_in, n=len(self.built_in))
        self.call("set_banks", *self.banks, n=bank_words)

    def _call(self, name, a=None, b=None, n=0, m=0):
        pointers = [ctypes.c_void_p(None if array is None else array.ctypes.data) for array in (self.memory, a, b)]
        return getattr(self.library, f"call_{name}")(*pointers, ctypes.c_uint32(n), ctypes.c_uint32(m))

    def call(self, name, *arrays, **numbers):
        return Status(self._call(name, *arrays, **numbers))

    @property
    def checksum(self):
        return self._call("checksum") % 2**32

    def step(self, state):
        output = np.zeros(1, OUTPUT)
        return self.call("step", np.array(state, float), output), output[0]

    def send(self, offset, data):
        return self.call("chunk", np.frombuffer(data, np.uint8), n=offset, m=len(data))

    def upload(self, image, chunk=251):
        """The first refusal on the way to a checked image, or OK."""
        status = self.call("begin", n=len(image))
        for offset in range(0, len(image), chunk):
            status = status or self.send(offset, image[offset : offset + chunk])
        return status or self.call("check")
