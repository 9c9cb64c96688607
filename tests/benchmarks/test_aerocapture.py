"""The shipped `aerocapture` beside a numerical predictor–corrector, on the same flights under the same errors."""

import struct
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from benchmarks.predictor_corrector import OF_A_NETWORK, PredictorCorrector, Settings, figures, source
from support.boards import changed, installed

from gcnet import export
from gcnet.core import open_run
from gcnet.onboard.building import LINK_SOURCES, cross_compile
from gcnet.onboard.emulator import Emulator
from gcnet.onboard.link import Kind, Link
from gcnet.onboard.processor import EMULATOR_BOOT_TIME, emulate
from gcnet.sim.campaigns.campaign import Campaign

FLIGHTS = 3000


def instructions_of_the_law(sensed, folder):
    board = installed("cortex-m4")
    flags = [*board.build.flags, "-O2", "-fhosted", "-fno-math-errno", "-w"]
    service = Path(__file__).with_name("on_target_corrector.c").read_text()
    (folder / "law.c").write_text(source() + service.replace("SETTINGS", ", ".join(map(repr, Settings()))))
    hosted = changed(board, "build", flags=flags, libraries=["m", "c", "gcc"])
    cross_compile(hosted, [*LINK_SOURCES, folder / "law.c"], folder / "law.elf")
    with closing(Emulator(board, folder / "law.elf")) as port:
        link = Link(port, timeout=30)
        link.greet(EMULATOR_BOOT_TIME)
        ticks = [struct.unpack("<I", link.request(Kind.EVALUATE, row.astype("<f4").tobytes()))[0] for row in sensed]
    return np.array(ticks) * board.counter.per_tick


def test_the_network_beside_a_predictor_corrector(benchmark, record_ratio, tmp_path):
    run, law = open_run("aerocapture"), PredictorCorrector(Settings())
    header = export.to_c(run.network(), tmp_path / "capture.h", mission=run.mission)
    batch = Campaign(run.reference(), header, 0, None, 1).flights(np.arange(FLIGHTS))
    ours, theirs = benchmark.pedantic(figures, (batch, batch.controller), rounds=1), figures(batch, law, OF_A_NETWORK)

    with emulate(header, installed("cortex-m4"), timeout=30) as processor:
        processor.start()
        steps = [processor.step(row).cost for row in batch.record(0)[1].sensed[:-1]]
    counts = steps, instructions_of_the_law(replace(batch, controller=law).record(0)[1].sensed[:-1], tmp_path)
    for name, found, count in zip(("gcnet", "predictor_corrector"), (ours, theirs), counts, strict=True):
        found |= {"mean_instructions": np.mean(count), "most_instructions": np.max(count)}
        benchmark.extra_info[name] = found = {key: float(f"{value:.4g}") for key, value in found.items()}
        print(name, found)
        assert found["failures"] <= 0.01 * FLIGHTS, name  # a peer that often fails is not fairly tuned
    record_ratio("correction_over_predictor_corrector", ours["mean"] / theirs["mean"], at_most=1.0)
    record_ratio("worst_step_under_predictor_corrector", max(counts[1]) / max(counts[0]), at_least=2.0)
