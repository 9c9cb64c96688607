"""An FMU's variables: the inputs, then the outputs, then the time. The place of each is its value reference."""

from typing import Literal, NamedTuple

from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.sensing import first_inputs
from gcnet.export.image.guidance_constants import GuidanceConstants
from gcnet.onboard.image import Status

# Those of `gcnet_counters` that a simulation can move.
COUNTERS = {
    "steps": "The periods so far",
    "not_finite": "The samples that were not finite",
    "implausible": "The samples that were too far from their prediction",
    "stale": "The samples that repeated the one before",
    "outside_envelope": "The periods outside the envelope",
    "longest_gap": "The most periods in a row that were flown on the prediction",
    "jumps": "The lasting changes of the navigation that were accepted",
    "diverts": "The diverts that were accepted",
}


class Port(NamedTuple):
    """`role` names the macro by which the C finds it."""

    name: str
    causality: Literal["input", "output", "independent"]
    description: str
    unit: str = ""
    start: float = 0.0
    type: type = float
    role: str = ""


def _states(model: SymbolicModel) -> list[Port]:
    starts = first_inputs(model).tolist()
    return [
        Port(name, "input", "Navigation's estimate at the start of the step", unit, start)
        for (name, unit), start in zip(model.inputs, starts, strict=False)
    ]


def _commands(model: SymbolicModel) -> list[Port]:
    return [
        Port(name.replace(" ", "_"), "output", f"Command, from {low:g} to {high:g}", unit, role="" if at else "command")
        for at, (name, unit, low, high) in enumerate(model.controls)
    ]


def ports_of(model: SymbolicModel, guidance: GuidanceConstants) -> list[Port]:
    """Where a user's state or control has the name of one of guidance's own variables, that one gets an underscore."""
    states, commands = _states(model), _commands(model)
    taken = {port.name for port in states + commands}

    def own(*ports: Port) -> list[Port]:
        free = (next(name for n in range(len(taken) + 1) if (name := p.name + "_" * n) not in taken) for p in ports)
        return [port._replace(name=name, role=port.name) for port, name in zip(ports, free, strict=True)]

    statuses = ", ".join(f"{status.value} {status.name}" for status in Status)
    asked, told = [], []
    if guidance.ground:
        site = zip("xyz", guidance.ground.target.tolist(), strict=True)
        asked = own(
            Port("divert", "input", "While true, guidance is asked to fly to the site", type=bool),
            *(Port(f"site_{axis}", "input", "The site of a divert", "m", at) for axis, at in site),
        )
        told = own(Port("divert_status", "output", "Of the last divert that was asked for: 0 if accepted", type=int))
    return [
        *states,
        *asked,
        *commands,
        *own(
            Port("burn", "output", "The fraction of the period for which to apply the command", start=1.0),
            Port("cut_off", "output", "True from the period of cut-off on", type=bool),
            Port("status", "output", statuses, type=int),
        ),
        *told,
        *own(*(Port(name, "output", meaning, type=int) for name, meaning in COUNTERS.items())),
        *own(Port("time", "independent", "The importer's time", "s")),
    ]
