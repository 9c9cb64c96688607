"""The shipped Mars landers beside a ZEM/ZEV law and convex re-planning, on the same flights under the same errors."""

import time
from dataclasses import replace

import numpy as np
from benchmarks.landing_laws import ZEM_ZEV, Convex, ConvexSettings, ZemZev, ZemZevSettings

from gcnet import export, ground
from gcnet.core import open_run
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.requirements import all_met, judge
from gcnet.sim.flight.results import Arrivals

FLIGHTS = 1000
FRUGAL = ConvexSettings(thrust=0.94, gate=4.0)  # it saves propellant, and misses more often


class Timed:
    """Adds up a controller's CPU time."""

    def __init__(self, controller):
        self.controller, self.start, self.divert = controller, controller.start, controller.divert
        self.seconds = 0.0

    def command(self, inputs):
        began = time.process_time()
        command = self.controller.command(inputs)
        self.seconds += time.process_time() - began
        return command


def flown_by(controller, batch):
    timed = Timed(controller)
    timed.start(1)  # compiles
    flown = Arrivals.joined([block.fly() for block in replace(batch, controller=timed).blocks()])
    return {
        "failures": int((~all_met(judge(flown))).sum()),
        "propellant_kg": flown.propellant.mean(),
        "propellant_at_99_percent_kg": np.quantile(flown.propellant, 0.99),
        "extra_propellant": np.nanmean(flown.extra_propellant) if np.isfinite(flown.extra_propellant).any() else np.nan,
        "position_error_m": flown.position_error.mean(),
        "velocity_error_m_s": flown.velocity_error.mean(),
        "milliseconds_a_flight": 1e3 * getattr(controller, "seconds", timed.seconds) / len(batch),
    }


def test_the_network_beside_zem_zev_and_convex_replanning(benchmark, record_ratio, tmp_path):
    run = open_run("mars-descent")
    header, reference = export.to_c(run.network(), tmp_path / "lander.h", mission=run.mission), run.reference()
    batch = Campaign(reference, header, 0, ground.optimum_of(reference), 1).flights(np.arange(FLIGHTS))
    replanning = Convex(run.mission, ConvexSettings())
    ours = benchmark.pedantic(flown_by, (batch.controller, batch), rounds=1)
    law, convex = flown_by(ZemZev(run.mission, ZemZevSettings()), batch), flown_by(replanning, batch)
    convex |= {"solutions_a_flight": replanning.solutions / FLIGHTS, "worst_step_ms": 1e3 * replanning.worst_step}
    for name, figures in {"gcnet": ours, "zem_zev": law, "convex": convex}.items():
        benchmark.extra_info[name] = figures
        print(name, {key: float(f"{value:.4g}") for key, value in figures.items()})
        assert figures["failures"] <= 0.005 * FLIGHTS, name  # a peer that often fails is not fairly tuned
    benchmark.extra_info["frugal_convex"] = frugal = flown_by(Convex(run.mission, FRUGAL), batch)
    print("frugal convex", {key: float(f"{value:.4g}") for key, value in frugal.items()})
    record_ratio("propellant_over_frugal_convex", ours["propellant_kg"] / frugal["propellant_kg"], at_most=1.05)
    record_ratio("propellant_over_zem_zev", ours["propellant_kg"] / law["propellant_kg"], at_most=1.0)
    record_ratio("propellant_over_convex", ours["propellant_kg"] / convex["propellant_kg"], at_most=1.05)
    speedup = convex["milliseconds_a_flight"] / ours["milliseconds_a_flight"]
    record_ratio("guidance_speedup_over_convex", speedup, at_least=10)


def test_the_network_beside_zem_zev_on_a_real_vehicle(benchmark, record_ratio, tmp_path):
    run = open_run("mars-lander")
    header = export.to_c(run.network(), tmp_path / "lander.h", mission=run.mission)
    batch = Campaign(run.reference(), header, 0, None, 1).flights(np.arange(3 * FLIGHTS))
    ours = benchmark.pedantic(flown_by, (batch.controller, batch), rounds=1)
    law = flown_by(ZemZev(run.mission, ZEM_ZEV["mars-lander"]), batch)
    for name, figures in {"gcnet": ours, "zem_zev": law}.items():
        benchmark.extra_info[name] = figures
        print(name, {key: float(f"{value:.4g}") for key, value in figures.items()})
        assert figures["failures"] <= 0.005 * len(batch), name
    record_ratio("real_lander_propellant_over_zem_zev", ours["propellant_kg"] / law["propellant_kg"], at_most=1.0)
