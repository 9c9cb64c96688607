"""Fly an exported landing in Basilisk and in gcnet, and compare the arrivals.

Usage: python compare.py BASILISK_PYTHON [RUN]

BASILISK_PYTHON is the interpreter of an environment with ``pip install bsk``. RUN is a run folder or a shipped
mission, by default ``landing``. The exit status is 1 if the arrivals are 1 m apart or more.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from gcnet import export, sim
from gcnet.core import GcnetError, Starts, open_run
from gcnet.core.system.compiler import host_compiler

AGREEMENT_M = 1.0
NO_NETWORK = ["unshare", "--map-root-user", "--net"]  # importing Basilisk attempts a web request
WRAPPER = '#include "flown.h"\nint guide(const double *state, float *command) { return flown_eval(state, command); }\n'


def fly_in_basilisk(python, mission, header, start, periods):
    folder, craft = header.parent, mission.spacecraft
    (folder / "guide.c").write_text(WRAPPER)
    subprocess.run([*host_compiler(), "-O2", "-shared", "-fPIC", "guide.c", "-o", "guide.so"], cwd=folder, check=True)
    case = {
        "library": str(folder / "guide.so"),
        "mu": mission.dynamics.mu,
        "rotation_rate": mission.dynamics.rotation_rate,
        "thrust": craft.thrust,
        "exhaust_speed": craft.isp * craft.g0,
        "period": mission.guidance.period,
        "periods": periods,
        "start": start,
    }
    (folder / "case.json").write_text(json.dumps(case))
    scenario = [python, Path(__file__).with_name("scenario.py"), folder / "case.json", folder / "arrival.json"]
    if subprocess.run([*NO_NETWORK, *scenario], check=False).returncode:
        sys.exit(f"Basilisk did not fly. Check that {python} has bsk, and that `{' '.join(NO_NETWORK)} true` works.")
    return np.array(json.loads((folder / "arrival.json").read_text()))


def main(python, source="landing"):
    run = open_run(source)
    mission = run.mission
    others = mission.dynamics.j2 or mission.dynamics.extra_acceleration or mission.objective.time_of_flight
    if others or not mission.spacecraft.mass:
        sys.exit("This example flies a spacecraft with a mass, around a point mass, in a free time of flight.")
    start = [*mission.start.position, *mission.start.velocity, mission.spacecraft.mass]
    periods = round(run.reference().time_of_flight / mission.guidance.period)
    with tempfile.TemporaryDirectory() as folder:
        header = export.to_c(run.network(), Path(folder, "flown.h"))
        ours = sim.record(mission, header, Starts(start, periods * mission.guidance.period)).states[-1]
        theirs = fly_in_basilisk(python, mission, header, start, periods)

    for name, state in (("gcnet", ours), ("Basilisk", theirs)):
        print(f"{name} misses the target by {np.linalg.norm(state[:3] - mission.target.position):.4f} m.")
    position, velocity, mass = map(np.linalg.norm, np.split(ours - theirs, [3, 6]))
    print(f"After {periods:,} periods, the arrivals differ by {position:.2g} m, {velocity:.2g} m/s and {mass:.2g} kg.")
    return 0 if position < AGREEMENT_M else 1


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        sys.exit(main(*sys.argv[1:]))
    except GcnetError as error:
        sys.exit(f"Error: {error}")
