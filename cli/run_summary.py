"""The results of a run as plain values in SI units: what ``--json`` prints."""

from typing import Any

import numpy as np

from gcnet.core import Reference
from gcnet.core.mission.building import model_of
from gcnet.core.run.folder import EXPORT, Run
from gcnet.core.symbolic.orbit import elements_of
from gcnet.sim.flight.results import check_version

# Stored, but too long to print.
DETAILS = ("format_version", "each_flight", "each_flight_at_cut_off", "telemetry", "paths")


def solution_summary(reference: Reference) -> dict[str, Any]:
    def flight(time_of_flight: float, final_mass: float | None) -> dict[str, Any]:
        return {"time_of_flight_s": time_of_flight} | ({} if final_mass is None else {"final_mass_kg": final_mass})

    roots = [
        flight(root.time_of_flight, root.final_mass)
        | {"lowest_radius_m": root.lowest_radius, "revolutions": root.revolutions, "admissible": root.admissible}
        | ({} if root.admissible else {"objection": reference.objection_to(root)})
        for root in reference.roots
    ]
    model = model_of(reference.mission)
    return flight(reference.time_of_flight, reference.final_mass) | {
        "cost": {"name": model.cost.name, "unit": model.cost.unit, "value": reference.cost},
        "final_state": dict(zip(map(str, model.states), reference.states[-1].tolist(), strict=True)),
        "roots": roots,
        **({} if roots else {"agreeing_guesses": reference.agreeing}),
        **({"shortfall": reference.shortfall} if reference.shortfall else {}),
        **_injection(reference),
        **_departure(reference),
    }


def _injection(reference: Reference) -> dict[str, Any]:
    if not (orbit := model_of(reference.mission).orbit):
        return {}
    elements = elements_of(orbit.mu, reference.states)
    turns = np.trapezoid((orbit.mu / elements["semi_major_axis"] ** 3) ** 0.5, reference.times) / (2.0 * np.pi)
    final = {name: float(values[-1]) for name, values in elements.items()}
    return {"optimum": "local, among feedback laws", "revolutions": float(turns), "final_elements": final}


def _departure(reference: Reference) -> dict[str, Any]:
    model = model_of(reference.mission)
    facts: dict[str, Any] = {"frame": model.labels.model_dump()} if model.labels.label else {}
    if model.launch_speed:
        facts["excess_velocity_m_s"] = (reference.states[0] - model.start)[[*model.motion.velocity]].tolist()
    return facts


def _brief(result: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in result.items() if key not in DETAILS}


def run_summary(run: Run) -> dict[str, Any]:
    """Everything about a finished run."""
    flown, verdict = run.result("simulate"), run.result("verify")
    assert flown and verdict
    check_version(flown["refined"], run.file("simulate"))
    check_version(verdict, run.file("verify"))
    stages = {name: run.record(name) for name in run.manifest.stages if run.has(name)}
    exports = run.path / EXPORT
    return {
        "mission": run.mission.name,
        "solve": solution_summary(run.reference()),
        **{name: stages[name].summary for name in ("generate", "train", "refine") if name in stages},
        "simulate": {name: _brief(flown[name]) for name in ("cloned", "refined")},
        "verify": _brief(verdict),
        "files": {
            "header": exports / f"{run.mission.name}.h",
            "onnx": exports / f"{run.mission.name}.onnx",
            "report": run.file("report"),
        },
        "times": {name: {"cpu_s": record.cpu_s, "wall_s": record.wall_s} for name, record in stages.items()},
    }


def flights_failed(summary: dict[str, Any]) -> bool:
    """Whether a flight of the refined network failed, at t* or on the way to its own cut-off."""
    refined = summary["simulate"]["refined"]
    return any(flown and flown["failed"] for flown in (refined, refined["at_cut_off"]))
