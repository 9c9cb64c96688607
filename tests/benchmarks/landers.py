"""Landers that nothing was tuned on, each at `quick`: `python tests/benchmarks/landers.py [SEED ...]`.

With `real` before the seeds, they have lags and gates. With `sizes` in place of the seeds, it trains mars-descent
with networks of several sizes instead.
"""

import sys
import tempfile
import time
from pathlib import Path

from gcnet import export, ground, sim
from gcnet.core import open_run

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.made_up_landers import made_up_lander, real_lander

FLIGHTS = 3_000
SIZES = [(2, 8), (2, 16), (3, 32)]


def verdict_of(dataset, optimum, **training):
    reference, settings = dataset.reference, ground.preset("quick", dataset.reference.mission)
    clone = ground.train(dataset, settings=settings.training.model_copy(update=training))
    network = ground.with_envelope(ground.refine(clone, reference), reference)
    with tempfile.TemporaryDirectory() as folder:
        header = export.to_c(network, Path(folder, "lander.h"), mission=reference.mission)
        return network, sim.verify(reference, header, flights=FLIGHTS, optimum=optimum)


def print_row(*labels, verdict):
    extra = verdict.summary()["extra_propellant"]["mean"]
    print("|", " | ".join([*labels, verdict.outcome, str((~verdict.met).sum()), f"{extra:.1%}"]), "|", flush=True)


def landers(seeds, make=made_up_lander):
    for seed in seeds:
        began, mission = time.monotonic(), make(seed)
        reference = ground.solve(mission)
        verdict = verdict_of(ground.generate(reference), ground.optimum_of(reference))[1]
        minutes = f"{(time.monotonic() - began) / 60:.1f} min"
        print_row(mission.name, f"{mission.spacecraft.mass:,.0f} kg", minutes, verdict=verdict)


def sizes():
    reference = open_run("mars-descent").reference()
    dataset, optimum, solved = ground.generate(reference), ground.optimum_of(reference), {}

    def remembered(states):
        key = states.tobytes()
        return solved.get(key) or solved.setdefault(key, optimum(states))

    for depth, width in SIZES:
        network, verdict = verdict_of(dataset, remembered, depth=depth, width=width)
        print_row(f"{depth}×{width}", f"{network.weight_count:,}", verdict=verdict)


if __name__ == "__main__":
    if sys.argv[1:2] == ["real"]:
        landers(map(int, sys.argv[2:] or range(10)), real_lander)
    else:
        sizes() if sys.argv[1:] == ["sizes"] else landers(map(int, sys.argv[1:] or range(10)))
