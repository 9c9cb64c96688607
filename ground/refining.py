"""Refinement, and the choice between its optimisers."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gcnet.core.arguments import checked
from gcnet.core.errors import FlightError, InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.network.definition import Network
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.orbit_cutoff import orbit_mismatch
from gcnet.ground.neural_ode.refinement.loop import refine_arrival
from gcnet.ground.presets import is_ideal, preset, whole_flights_preset
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.teachers.choice import generate, shooting_form
from gcnet.ground.training.cloning import clone_commands
from gcnet.ground.training.closed_loop import refine_on_flights
from gcnet.ground.training.rollouts import Rollouts
from gcnet.ground.training.spirals.training import refine_on_spirals
from gcnet.ground.training.validation import Validation
from gcnet.ground.training.weights import flat_weights


def check_fits(network: Network, mission: AnyMission) -> None:
    model = model_of(mission)
    if (len(network.origin), network.commands) != (len(model.inputs), len(model.controls)):
        raise InputError(
            f"The network maps {len(network.origin)} inputs to {network.commands} commands, and mission "
            f"{mission.name!r} needs {len(model.inputs)} to {len(model.controls)}. Use a network made for it."
        )
    if fault := orbit_mismatch(network, model) or network.timing_fault(model.period, model.latency):
        raise InputError(f"The network does not suit mission {mission.name!r}: {fault}.")


def _first_optimiser(network: Network, reference: Reference, asked: str) -> str:
    """The Neural ODE's optimisers need costates, and a network of the paper's form."""
    mission = reference.mission
    if not (shooting_form(mission) and reference.has_costates) or not network.paper_form:
        return "whole-flights"
    if asked == "auto":
        return "levenberg-marquardt" if is_ideal(mission) else "whole-flights"
    return asked


def _fresh_clone(network: Network, reference: Reference, seed: int) -> Network:
    """A clone of costates is too sharp to fly in strides, so one of commands, of its size, takes its place."""
    own, tables = network.provenance.get("training", {}).get("settings"), whole_flights_preset(reference.mission)
    if not own:  # a user's own network keeps its form
        return network
    size = {name: own[name] for name in ("width", "depth", "activation")}
    dataset = generate(reference, settings=tables.generation, seed=seed)
    return clone_commands(dataset, tables.training.model_copy(update=size), seed, silent)


def _chained(
    network: Network,
    reference: Reference,
    settings: RefinementSettings,
    seed: int,
    progress: Progress,
    checkpoint: Path | None,
) -> tuple[Network, dict[str, Any]] | None:
    """A better network from whole flights, if this one would not pass."""
    validation = Validation(Rollouts(reference, network), settings.judged_flights, settings.failure_margin, seed)
    if validation.passes(before := validation.judge(flat_weights(network), 0)):
        return None
    own = checkpoint and Path(f"{checkpoint}.flights")
    other, facts = refine_on_flights(_fresh_clone(network, reference, seed), reference, settings, seed, progress, own)
    if own:
        own.unlink(missing_ok=True)
    return (other, facts) if validation.rank(facts["validation"]) < validation.rank(before) else None


@checked
def refine(
    network: Network,
    reference: Reference,
    *,
    settings: RefinementSettings | None = None,
    seed: int = 0,
    progress: Progress = silent,
    checkpoint: Path | None = None,
) -> Network:
    """The best network on a validation set, of `network` itself and all that the optimisers pass through.

    Its provenance says whether it `improved`. With a `checkpoint` file, an interrupted call goes on where it was.
    """
    check_fits(network, reference.mission)
    settings = settings or preset("quick", reference.mission).refinement
    first, arguments = _first_optimiser(network, reference, settings.optimiser), (seed, progress, checkpoint)
    if settings.weak_actuators and (network.orbit or first != "whole-flights"):
        remedy = "Leave it out" + ("." if network.orbit else ', or set refinement.optimiser="whole-flights".')
        raise InputError(f"refinement.weak_actuators: this mission's training cannot use it. {remedy}")
    may_chain = settings.optimiser == "auto" and first != "whole-flights" and settings.steps > 0
    refined, optimisers, facts = network, [first], dict[str, Any](missed=1)
    with threadpool_limits(1):  # the result must not depend on the number of cores
        optimise = refine_on_flights if first == "whole-flights" else refine_arrival
        optimise = refine_on_spirals if network.orbit else optimise
        with suppress(*[FlightError] * may_chain):
            refined, facts = optimise(network, reference, settings.model_copy(update={"optimiser": first}), *arguments)
        # The Neural ODE looks only at the arrival, and may have gone through the ground to make it.
        doubtful = facts.get("missed") or any(each.name == "ground" for each in model_of(reference.mission).measures)
        if may_chain and doubtful and (better := _chained(refined, reference, settings, *arguments)):
            refined, facts = better
            optimisers.append("whole-flights")
    facts["optimisers"] = optimisers
    record = {"settings": settings.model_dump(), "seed": seed, **facts, "improved": refined.digest != network.digest}
    return replace(refined, envelope=None, provenance={**network.provenance, "refinement": record})
