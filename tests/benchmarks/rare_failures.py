"""The manual's figures on rare failures. In tests/:

python -m benchmarks.rare_failures table [MISSION ...]   the estimate for each shipped mission with errors
python -m benchmarks.rare_failures coverage REPEATS      intervals against probabilities that are known exactly
"""

import sys
import tempfile

import numpy as np
from support.rare_cases import KNOWN, estimated, truth_of

from gcnet import export, ground, sim
from gcnet.core import InputError, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import shipped_missions


def row(name, folder):
    run = open_run(name)
    header, reference = export.to_c(run.network(), f"{folder}/{name}.h", mission=run.mission), run.reference()
    found = sim.estimate_rare(reference, header, optimum=ground.optimum_of(reference))
    missed = ", ".join(f"`{each}`" for each, share in found.missed.items() if share >= 0.2)
    causes = ", ".join(cause.source for cause in found.causes[:3] if cause.saved >= 0.5)
    figures = f"{found.failure_probability:.1e} | {found.interval[0]:.1e} to {found.interval[1]:.1e}"
    return f"| `{name}` | {figures} | {found.flights:,} | {missed} | {causes} |"


def table(*names):
    print(
        "| Mission | Estimate | 95% interval | Flights | Failures miss | Errors that they need most |\n"
        + "|---" * 6
        + "|"
    )
    for name in names or [name for name in shipped_missions() if model_of(open_run(name).mission).dispersed]:
        with tempfile.TemporaryDirectory() as folder:
            try:
                print(row(name, folder), flush=True)
            except InputError as error:
                print(error, file=sys.stderr)


def coverage(repeats):
    for name in KNOWN:
        truth, found = truth_of(name), [estimated(name, 1000 + seed) for seed in range(int(repeats))]
        covered = sum(each.interval[0] <= truth <= each.interval[1] for each in found)
        ratios = np.array([each.failure_probability / truth for each in found])
        print(f"{name}: {truth:.1e}, {covered} of {repeats} cover, mean ratio {ratios.mean():.2f}", end=", ")
        print(f"{(np.abs(np.log2(ratios)) < 1).sum()} within a factor of two", flush=True)


if __name__ == "__main__":
    {"table": table, "coverage": coverage}[sys.argv[1]](*sys.argv[2:])
