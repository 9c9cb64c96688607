"""The STM32F4DISCOVERY's binary. QEMU logs the writes to the peripherals that it lacks, and these tests decode them."""

import json
import re
import shlex
import struct
from contextlib import closing

import pytest
from support.boards import changed, installed
from support.runs import gcnet

from gcnet.onboard.emulator import Emulator
from gcnet.onboard.processor import EMULATOR_BOOT_TIME, Processor

NAME = "stm32f4-discovery"
WRITE = re.compile(r"(.*): unimplemented device write \(size 4, offset (\w+), value (\w+)\)")
ALIASES = {"I2S2ext": "IWDG", "Flash Int": "FLASH"}  # QEMU puts the first of these on top of the watchdog


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    installed(NAME)
    path = tmp_path_factory.mktemp("discovery") / "my $landing.bin"
    return path, json.loads(gcnet("hil", "landing-margin", "--board", NAME, "--save-firmware", path, "--json").stdout)


@pytest.fixture(scope="module")
def booted(saved):
    """What the saved file says of itself, and its writes in order, as (peripheral, offset, value)."""
    binary, board = saved[0], installed(NAME)
    log = binary.with_name("log")
    board = changed(board, "emulator", command=[*board.emulator.command, "-d", "unimp", "-D", str(log)])
    with closing(Emulator(board, binary)) as port:
        identity = Processor(port, timeout=30, boot_time=EMULATOR_BOOT_TIME).identity
    found = WRITE.findall(log.read_text())
    return identity, [(ALIASES.get(name, name), int(offset, 16), int(value, 16)) for name, offset, value in found]


def written(booted, peripheral, offset):
    return [value for *place, value in booted[1] if place == [peripheral, offset]]


def bits(value, first, count):
    return value >> first & (1 << count) - 1


def test_the_file_is_what_the_flash_command_loads(saved):
    path, said = saved
    stack, reset = struct.unpack_from("<II", path.read_bytes())
    assert shlex.split(said["flash_command"]) == ["st-flash", "--reset", "write", str(path), "0x08000000"]
    assert 0x2000_0000 < stack <= 0x2002_0000 and stack % 8 == 0
    assert 0 < reset - 0x0800_0000 < path.stat().st_size <= 2**20 and reset % 2 == 1


def test_on_silicon_it_reports_cycles(booted):
    identity = booted[0]
    assert (identity.board, identity.start_status, identity.unit, identity.per_tick) == (NAME, 0, "cycles", 1.0)


def test_the_clocks_give_the_declared_rate_within_the_chips_limits(booted):
    identity, writes = booted
    (pll,), buses = written(booted, "RCC", 0x04), written(booted, "RCC", 0x08)[-1]
    pll_input = (8e6 if bits(pll, 22, 1) else 16e6) / bits(pll, 0, 6)
    oscillator = pll_input * bits(pll, 6, 9)
    core = oscillator / (2 + 2 * bits(pll, 16, 2))
    slow_bus, fast_bus = (core / 2 ** max(bits(buses, first, 3) - 3, 0) for first in (10, 13))
    assert 0.95e6 <= pll_input <= 2.1e6 and 100e6 <= oscillator <= 432e6
    assert (core, slow_bus, fast_bus, bits(buses, 0, 8)) == (identity.clock, 42e6, 84e6, 2)

    (flash,), (power,) = written(booted, "FLASH", 0x00), written(booted, "PWR", 0x00)
    assert core / (1 + bits(flash, 0, 3)) <= 30e6 and bits(power, 14, 1)
    switch = writes.index(("RCC", 0x08, buses))
    assert {("FLASH", 0x00, flash), ("PWR", 0x00, power), ("RCC", 0x08, buses - 2)} <= set(writes[:switch])


def test_the_serial_pins_get_their_clock_and_their_function(booted):
    (mode,), (function,) = written(booted, "GPIOA", 0x00), written(booted, "GPIOA", 0x20)
    assert [(bits(mode, 2 * pin, 2), bits(function, 4 * pin, 4)) for pin in (2, 3)] == [(2, 7)] * 2
    before = booted[1][: next(i for i, write in enumerate(booted[1]) if write[0] == "GPIOA")]
    enabled = {offset: value for name, offset, value in before if name == "RCC"}
    assert bits(enabled[0x30], 0, 1) and bits(enabled[0x40], 17, 1)


def test_the_watchdog_starts_first_and_is_fed(booted):
    keys, (prescaler,), (reload,) = (written(booted, "IWDG", offset) for offset in (0, 4, 8))
    assert booted[1][:2] == [("IWDG", 0, 0xCCCC), ("IWDG", 0, 0x5555)]
    assert set(keys[2:]) == {0xAAAA} and len(keys) > 10
    assert (4 << prescaler) * reload / 32e3 == 4.0


def test_sleeping_keeps_clear_of_the_erratum_of_debugging(saved):
    dsb, wfi, nop = (re.escape(bytes.fromhex(code)) for code in ("bff34f8f", "30bf", "00bf"))
    (sleep,) = re.finditer(b"(?s)%s.{0,6}?(%s)((?:%s)*)" % (dsb, wfi, nop), saved[0].read_bytes())
    assert sleep.start(1) % 8 == 0 and len(sleep[2]) >= 3 * 2
