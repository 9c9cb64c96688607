"""The ground side in one script: from a mission to flown flight code.

python examples/train_network.py MISSION FOLDER
"""

import sys
from pathlib import Path

from gcnet import export, ground, sim
from gcnet.core import load_mission, save_network


def main(source: str, folder: Path) -> None:
    mission = load_mission(source)
    preset = ground.preset("quick", mission)
    training = preset.training.model_copy(update={"width": 48})

    reference = ground.solve(mission)
    print(f"Optimal time of flight: {reference.time_of_flight:,.1f} s")

    # With checkpoints, the script goes on where it was if it is started again.
    dataset = ground.generate(reference, settings=preset.generation)
    cloned = ground.train(dataset, settings=training, checkpoint=folder / "training.checkpoint")
    refined = ground.refine(cloned, reference, settings=preset.refinement, checkpoint=folder / "refinement.checkpoint")
    network = ground.with_envelope(refined, reference)
    save_network(network, folder / "network.safetensors")

    delivery = export.deliver(network, mission, folder)
    flights = sim.fly(mission, delivery.header, ground.sample_starts(reference, 50)).summary()
    position, velocity = flights["position_error_m"]["mean"], flights["velocity_error_m_s"]["mean"]
    print(f"{delivery.header} misses by {position:.3g} m and {velocity:.3g} m/s on average")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]))
