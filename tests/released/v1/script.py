"""A user's program against the first release, with the changelog's steps. It prints what it finds, as JSON."""

import json
import sys
import tempfile
from pathlib import Path

from gcnet import export, ground, sim
from gcnet.core import Layer, Network, load_mission, load_network, load_starts, open_run, save_network, save_starts
from gcnet.core.mission.building import model_of
from gcnet.core.system.compiler import host_compiler

folder, scratch = Path(sys.argv[1]), Path(tempfile.mkdtemp())
mission, run = load_mission(folder / "mission.toml"), open_run(folder / "run")
reference, network = run.reference(), run.network()
dataset = ground.load_dataset(run.file("generate"), reference)

save_starts(ground.sample_starts(reference, 3, seed=4), scratch / "starts.csv")
starts = load_starts(scratch / "starts.csv", mission)
layers = tuple(Layer(layer.weight, layer.bias, layer.activation) for layer in network.layers)
copy = Network(
    network.origin,
    network.scale,
    layers,
    network.inputs,
    network.frame,
    network.period,
    features=network.features,
    head=network.head,
)
save_network(copy, scratch / "copy.safetensors")

shipped = open_run("landing-margin").reference()
header = export.to_c(network, scratch / "guidance.h", mission=mission)
# The upgrade step of the changelog: these flights had no latency.
prompt = mission.model_copy(update={"dispersions": mission.dispersions.model_copy(update={"latency": 0.0})})
flights = sim.fly(prompt, export.to_c(network, scratch / "bare.h"), starts)
verdict = sim.verify(reference, header, flights=3, seed=2, optimum=ground.optimum_of(reference))
again = sim.replay(reference, header, verdict.worst_seed)
settings = ground.RefinementSettings(
    optimiser="levenberg-marquardt", steps=1, flights=4, validation_flights=4, tolerance=1e-3, robust=False
)
trained = ground.train(dataset, settings=ground.TrainingSettings(width=8, depth=1, steps=20, batch=32))
refined = ground.refine(network, reference, settings=settings, seed=1)
delivery = export.deliver(network, mission, scratch / "delivery", name="own")
errors = ("thrust", "pointing_x", "pointing_y", "pointing_z")

exact = {
    "mission": [mission.digest(), run.mission.digest(), model_of(mission).dispersed, mission.spacecraft.thrust],
    "network": [network.digest, load_network(scratch / "copy.safetensors").digest, network.commands],
    "cloned": run.cloned().digest,
    "examples": [dataset.trajectories("training"), dataset.points, dataset.read("test").shape],
    "stored": [run.result("verify")["successes"], run.result("simulate")["refined"]["flights"]],
    "seeds": verdict.seeds.tolist(),
    "made": [trained.commands, refined.weight_count, delivery.header.name, bool(host_compiler())],
    "quick": ground.preset("quick", load_mission("landing")).training.width,
}
close = {
    "optimum": [reference.time_of_flight, reference.final_mass, shipped.departure.size, reference.smoothing],
    "starts": [*starts.states[0], *starts.time_of_flight, *starts.final_mass],
    "command": network(starts.states[:1])[0].tolist(),
    "flights": [*flights.arrivals.position_error, *flights.arrivals.velocity_miss[0], *flights.arrivals.propellant],
    "drawn": [*again.drawn["start"], *(again.drawn["errors"][name] for name in errors)],
    "telemetry": [*again.telemetry.sensed[1], *again.telemetry.inertial_states()[2]],
}
keys = {
    "flights": sorted(flights.summary()),
    "verdict": sorted(verdict.summary()),
    "columns": sorted(verdict.columns()),
    "requirements": [requirement.name for requirement in verdict.requirements],
}
print(json.dumps({"exact": exact, "close": close, "keys": keys}, indent=1))
