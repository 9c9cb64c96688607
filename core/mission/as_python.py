"""A mission file, or a `Model` in memory, as a model file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gcnet.core.mission.body_keys import has_body
from gcnet.core.mission.building import built
from gcnet.core.mission.ends import start_elements
from gcnet.core.mission.model_mission import ModelMission
from gcnet.core.mission.schema import Mission
from gcnet.core.mission.to_model import cost_of
from gcnet.core.mission.to_orbit import clocks_of, into_the_frame
from gcnet.core.mission.two_body import KNEE, Problem, problem_of
from gcnet.core.mission.user_acceleration import user_acceleration
from gcnet.core.modelling import Model
from gcnet.core.modelling.declared import DeclaredModel
from gcnet.core.modelling.printing import Code, Printer, straight_line

COMMENTS = {
    "states": "What guidance is given, and what it commands.",
    "cost": "What the optimal flight minimises.",
    "period": "How long each command is held.",
    "parameters": "Mistaken(design, truth) is a value that guidance gets wrong. Normal and Between vary by flight.",
    "body": "It adds its gravity to the rates, and any shape is the ground.",
    "target": "Where to arrive, and how closely.",
    "at_end": "Limits on the end of the flight.",
    "along": "Limits all along the flight.",
    "errors": "Errors that guidance does not know, each 1σ an axis. Those of size zero keep each seed's other draws.",
}
FACTS = {
    "specific_impulse_s": "ISP",
    "g0_m_s2": "G0",
    "full_thrust_within_m": "FULL_THRUST_WITHIN",
    "thrust_table_m_n_s": "np.transpose([DISTANCES, THRUSTS, ISPS]).tolist()",
}
RAMP = '''def ramp(value, width):
    """max(value, 0), with its corner rounded over `width`."""
    return 0.5 * (value + sqrt(value**2 + width**2))'''
TABULATED = f'''def tabulated(values, distance):
    """Linear between the engine's rows, with rounded corners, and constant beyond them."""
    gaps = np.diff(DISTANCES)
    bends = np.diff(np.diff(values) / gaps, prepend=0, append=0)
    return values[0] + bends @ ramp(distance - DISTANCES, np.minimum({KNEE} * DISTANCES, 0.1 * gaps.min()))'''


def mission_of(model: Model) -> ModelMission:
    """What every stage takes in place of a model in memory. It is all text, so a worker or a file can hold it."""
    declared = DeclaredModel(model, "model")
    mission = ModelMission.of(declared.name, f"{declared.name}.py", Printer(declared).file({}))
    return mission.model_copy(update={"files": model.body.files if model.body else ()})


def model_file(mission: Mission, name: str, folder: Path | None = None) -> str:
    """The parts are those of `to_model`. Only its functions, which work in scaled units, are written out anew."""
    problem, craft = problem_of(mission), mission.spacecraft
    with built(mission) as model:
        printer, stated = Printer(model, folder), model.reader.declared
        world = {
            key: value if key == "isp" or value.design != value.truth else value.design
            for key, value in stated.parameters.items()
            if key == "isp" or value.design or value.truth or mission.constraints.extra_limits
        }
        printer.definitions += [*_engine(mission, printer), *_forces(mission, model), _rates(mission, world)]
        printer.definitions.append(_starts(problem, printer))
        facts = {key: Code(FACTS[key]) for key, value in stated.controls["thrust"].facts.items() if value}
        facts |= {"specific_impulse_s": Code("ISPS[THRUSTS.argmax()]")} if craft.thrust_table else {}
        turning = Code("lambda p: p.rotation_rate") if "rotation_rate" in world else 0.0
        return printer.file(
            COMMENTS,
            name=name,
            controls={"thrust": replace(stated.controls["thrust"], facts=facts)},
            parameters=world,
            rates=Code("rates"),
            starts=Code("starts"),
            cost=cost_of(problem, Code("mass_flow")),
            frame=stated.frame if mission.dynamics.gravity else replace(stated.frame, rotation_rate=turning),
            two_body=None,
        )


def _function(signature: str, summary: str, *lines: str) -> str:
    return "\n".join([f"def {signature}:", f'"""{summary}"""', *filter(None, lines)]).replace("\n", "\n    ")


def _engine(mission: Mission, printer: Printer) -> list[str]:
    """The constants, and the functions that give the thrust's share and the flow of mass."""
    craft, table, radius = mission.spacecraft, mission.spacecraft.thrust_table, mission.dynamics.body_radius
    constants = [f"RADIUS = {radius!r}  # m, which j2 refers to"] * bool(mission.dynamics.j2 or mission.truth.j2)
    functions, distance, share, isp = [], 'distance = norm(s["x y z"])', "", "ISP"
    if table:
        for column, key, unit in zip(
            np.transpose(table), ("DISTANCES", "THRUSTS", "ISPS"), ("m", "N", "s"), strict=True
        ):
            constants.append(f"{key} = np.array({printer.text(column)})  # {unit}")
        share, isp = " * tabulated(THRUSTS, distance) / THRUSTS.max()", 'tabulated(ISPS, norm(s["x y z"]))'
    elif craft.mass:
        constants.append(f"ISP = {craft.isp!r}  # s")
    if within := table[-1][0] if table else craft.full_thrust_within:
        constants.append(f"FULL_THRUST_WITHIN = {'DISTANCES[-1]' if table else repr(within)}  # m")
        falling = f"return 1 / (1 + ramp((distance / FULL_THRUST_WITHIN) ** 2 - 1, {KNEE})){share}"
        summary = "The share of its thrust that the engine gives. Far out, it falls with the square of the distance."
        functions += [RAMP, *[TABULATED] * bool(table), _function("available(s)", summary, distance, falling)]
    if craft.mass:
        constants.append(f"G0 = {craft.g0!r}  # m/s^2")
        if mission.dispersions.isp:
            isp = f"{isp} * p.isp / {craft.isp!r}" if table else "p.isp"
        flow = f"return u.thrust_size{' * available(s)' * bool(within)} / ({isp} * G0)"
        functions.append(_function("mass_flow(s, u, p)", "In kg/s.", flow))
    return ["\n".join(constants), *functions] if constants else functions


def _forces(mission: Mission, model: DeclaredModel) -> list[str]:
    if not (extra := mission.dynamics.extra_acceleration):
        return []
    names = {symbol: f"s.{name}" for name, symbol in model.arguments["s"].items()}
    lines, results = straight_line(user_acceleration(extra, model.x), names)
    summary = f"What `{extra.function}` computes, in m/s^2."
    return [_function("extra_acceleration(s)", summary, *lines, f"return vector({', '.join(results)})")]


def _rates(mission: Mission, world: dict[str, Any]) -> str:
    craft, j2 = mission.spacecraft, mission.dynamics.j2 or mission.truth.j2
    dims, central = bool(craft.thrust_table or craft.full_thrust_within), not mission.dynamics.gravity
    terms = {
        "gravity": "-p.mu * position / norm(position) ** 3" if central else "vector(0, 0, -p.gravity)",
        "oblateness": j2 and "1.5 * p.mu * p.j2 * RADIUS**2 / norm(position) ** 5 * position * latitude",
        "apparent": central and "rotation_rate" in world and "-cross(spin, 2 * velocity + cross(spin, position))",
        "extra": mission.dynamics.extra_acceleration and "extra_acceleration(s)",
        "push": "u.thrust" + " * available(s)" * dims + " / s.m" * bool(craft.mass),
    }
    terms = {key: term for key, term in terms.items() if term and not (key == "gravity" and has_body(mission))}
    mass = ', "m": -mass_flow(s, u, p)' * bool(craft.mass)
    mass += "".join(f', "{name}": {rate:g}' for name, (_, rate) in clocks_of(mission).items())
    return _function(
        "rates(s, u, p)",
        "A point mass. Every value in a formula is in SI units, and u.thrust is what the engine really gives.",
        'position, velocity = s["x y z"], s["vx vy vz"]',
        "latitude = 5 * (s.z / norm(position)) ** 2 - vector(1, 1, 3)" * ("oblateness" in terms),
        "spin = vector(0, 0, p.rotation_rate)  # of the frame" * ("apparent" in terms),
        *(f"{key} = {term}" for key, term in terms.items()),
        f'return {{"x y z": velocity, "vx vy vz": {" + ".join(terms)}{mass}}}',
    )


def _starts(problem: Problem, printer: Printer) -> str:
    start, sigma, half, text = problem.mission.start, problem.spread, problem.half_width, printer.text
    orbit = _on_its_orbit(problem.mission, printer) if any(start.element_spread) else []
    turned = not np.array_equal(problem.start_axes, np.eye(3))
    return _function(
        "starts(draw)",
        "The nominal start, with a normal spread (1σ) and a uniform one about it.",
        f"position = draw.normal(0, {text(sigma[:3])})  # m",
        f"velocity = draw.normal(0, {text(sigma[3:6])})  # m/s",
        f"mass = draw.normal({problem.mass!r}, {text(sigma[-1])})  # kg" * problem.has_mass,
        f"position += draw.uniform({text(0.0 - half[:3])}, {text(half[:3])})",
        f"velocity += draw.uniform({text(0.0 - half[3:6])}, {text(half[3:6])})",
        f"axes = np.array({text(problem.start_axes)})  # its columns point east, north and up" * turned,
        *orbit,
        "return {",
        f'    "x y z": {"axes @ " * turned}position + {"centre[:3]" if orbit else text(list(start.position))},',
        f'    "vx vy vz": {"axes @ " * turned}velocity + {"centre[3:]" if orbit else text(list(start.velocity))},',
        '    "m": mass,' * problem.has_mass,
        *(f'    "{name}": {first!r},' for name, (first, _) in clocks_of(problem.mission).items()),
        "}",
    )


def _on_its_orbit(mission: Mission, printer: Printer) -> list[str]:
    """Lines that draw the `centre`, as `start_on_its_orbit` does."""
    start, (*shape, node, argument, anomaly), text = mission.start, start_elements(mission), printer.text
    lines = [
        f"size, eccentricity, inclination = draw.normal({text(shape)}, {text(list(start.element_spread[:3]))})",
        f"anomaly = draw.uniform({anomaly - start.anomaly_range!r}, {anomaly + start.anomaly_range!r})",
        f"centre = on_orbit({mission.dynamics.mu!r}, size, eccentricity, inclination, {node!r}, {argument!r}, anomaly)",
    ]
    turn = np.column_stack([into_the_frame(mission, axis) for axis in np.eye(6)])
    return lines + [f"centre = np.array({text(turn)}) @ centre  # into the frame"] * bool((turn != np.eye(6)).any())
