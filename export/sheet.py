"""What an integrator must know of a delivery, as plain values in SI units. NAME.json is this, and NAME.md shows it."""

from typing import Any

import numpy as np

from gcnet.core.network.blocks import Fade, Slew, Trim
from gcnet.core.network.definition import Network
from gcnet.core.network.monitors import Monitors
from gcnet.core.symbolic.actuator_facts import actuator_facts, nominal_lags
from gcnet.core.symbolic.controls import Engine
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.orbit import UNITS
from gcnet.core.symbolic.orbit_cutoff import cut_off_within
from gcnet.core.symbolic.sensing import aimed_inputs, first_inputs
from gcnet.export.checked_files import Forms
from gcnet.export.image.fallback import too_weak
from gcnet.export.image.guidance_constants import GuidanceConstants
from gcnet.export.perceptron import widths
from gcnet.onboard.image import Counters, Status

FORMAT_VERSION = 2  # 1 did not say when the delivery is valid
STEP_STATUSES = {
    Status.OK: ("Nominal", "The network's"),
    Status.NOT_FINITE: ("An input is not finite, or absurdly large", "The network's, for the predicted state"),
    Status.ZERO_DIRECTION: ("The network's direction is zero", "The fallback's, or else the last good one"),
    Status.OUTSIDE_ENVELOPE: ("The state is outside the envelope", "The network's"),
    Status.CORRUPT: ("The image is corrupt", "A good or mended image's, the fallback's, or the last good one"),
    Status.IMPLAUSIBLE: ("The sample is too far from its prediction", "The network's, for the predicted state"),
    Status.STALE: ("The sample repeats the last one", "The network's, for the predicted state"),
    Status.MISSED: ("The flight has missed its arrival", "The network's"),
    Status.MISUSE: ("A null pointer, or guidance was not started", "As for status 1 if only the state is null"),
    Status.UNVERIFIED: ("The vehicle does not behave as it was verified to", "The network's"),
    Status.CANNOT_LAND: ("It can no longer stop, or reach the site", "The network's"),
    Status.FALLEN_BACK: ("The fallback has taken over", "The fallback's"),
}


def _extents(network: Network) -> list[list[float] | None]:
    """For each input, the least and the greatest value inside the envelope."""
    if not (envelope := network.envelope):
        return [None] * len(network.inputs)
    reach = np.linalg.norm(envelope.axes, axis=2)
    shares = np.linspace(-1.0, 1.0, 33)[:, None, None]  # a track bends between the two ends
    states = network.origin + np.vstack(envelope.centres + shares * reach) / network.scale
    ends = np.column_stack([states.min(axis=0), states.max(axis=0)])
    if network.track:
        moved = network.track(states[:, -1]).reshape(len(shares), len(reach), -1)
        own = states.reshape(len(shares), len(reach), -1)[..., : moved.shape[2]]
        ends[: moved.shape[2], 0] = (own.min(axis=0) + moved.min(axis=0)).min(axis=0)
        ends[: moved.shape[2], 1] = (own.max(axis=0) + moved.max(axis=0)).max(axis=0)
    return [None if network.orbit and place < 6 else each for place, each in enumerate(ends.tolist())]


def _inputs(network: Network, model: SymbolicModel, guidance: GuidanceConstants) -> list[dict[str, Any]]:
    starts, aims = first_inputs(model).tolist(), aimed_inputs(model).tolist()
    gates = guidance.predictor.widths[:, :3].sum(axis=1).tolist() if guidance.predictor else [None] * len(starts)
    return [
        {
            "name": variable.name,
            "unit": variable.unit,
            "nominal_start": start,
            "target": None if np.isnan(aim) else aim,
            "envelope": extent,
            "plausible_within": gate,
        }
        for variable, start, aim, extent, gate in zip(
            model.inputs, starts, aims, _extents(network), gates, strict=False
        )
    ]


def _engine(engine: Engine, lag: float) -> dict[str, Any]:
    facts = {
        "thrust_at_throttle_1_n" if engine.unit == "N" else "acceleration_m_s2": engine.thrust * engine.duty_cycle,
        "duty_cycle": engine.duty_cycle if engine.duty_cycle < 1 else None,
        "minimum_thrust_n": engine.least,
        **engine.facts,
        "lag_s": lag,
    }
    return {key: value for key, value in facts.items() if value}


def _has_its_head(network: Network, model: SymbolicModel) -> bool:
    """Whether the blocks that keep the model's limits are there, which in an imported network they are not."""
    if network.orbit:
        return all(block in network.head for block in model.head(network.scale) if isinstance(block, Slew))
    return {*model.head(network.scale)} - {Trim(1.0), Fade()} <= {*network.head}


def _monitors(monitors: Monitors) -> list[dict[str, Any]]:
    statuses = [Status.UNVERIFIED] * (len(monitors.limits) - monitors.grave) + [Status.CANNOT_LAND] * monitors.grave
    rows = zip(monitors.names[1:], monitors.limits.tolist(), statuses, strict=False)
    return [{"figure": name, "limit": limit, "status": int(status)} for name, limit, status in rows]


def _ending(guidance: GuidanceConstants) -> dict[str, Any]:
    ending: dict[str, Any] = {"by": guidance.finish.value}
    if cutoff := guidance.cutoff:
        ending |= {"gate_radius_m": cutoff.gate_radius, "gate_speed_m_s": cutoff.gate_speed}
        ending |= dict(zip(("missed_beyond_m", "missed_beyond_m_s"), cutoff.missed, strict=True))
    return ending


def _injection(model: SymbolicModel) -> dict[str, Any]:
    if not model.orbit:
        return {}
    within = cut_off_within(model)
    rows = [
        {"name": name, "unit": UNITS[name], "value": value, "within": within[name]}
        for name, value in model.orbit.elements.items()
    ]
    return {"orbit": rows, "shadow_radius_m": model.shade and model.shade.radius}


def sheet_of(forms: Forms, name: str, symbol: str, budget: dict[str, int]) -> dict[str, Any]:
    network, model, guidance = forms.network, forms.model, forms.guidance
    assert model and guidance
    law = guidance.fallback
    weakness = too_weak(network) if law and law.defaults else None
    giving_up = law.defaults if law and weakness else ()
    divert = {"distance_m": model.divert_distance, "altitude_m": model.divert_altitude}
    return {
        "generator": "gcnet",
        "format_version": FORMAT_VERSION,
        "name": name,
        "symbol": symbol,
        "frame": network.frame,
        "frame_labels": forms.labels,
        "period_s": network.period,
        "latency_s": guidance.latency,
        "inputs": _inputs(network, model, guidance),
        "commands": [
            {"name": control.name, "unit": control.unit, "least": least, "greatest": greatest}
            for control, (least, greatest) in zip(model.controls, network.bounds.tolist(), strict=True)
        ],
        "output": {"command": f"float[{max(network.commands, 4)}]", "burn": "float", "cut_off": "int"},
        "engine": model.engine and _engine(model.engine, 0.0 if model.actuators.turns else nominal_lags(model)[0]),
        "actuators": actuator_facts(model),
        "limits": [
            {
                "name": m.name,
                "unit": m.unit,
                "at_least" if m.at_least else "at_most": m.limit,
                **({} if m.when is None else {"conditional": True}),
                "by_construction": m.kept and _has_its_head(network, model),
            }
            for m in model.measures
            if m.judged
        ],
        "ending": _ending(guidance) | _injection(model),
        "divert": divert if model.diverts else None,
        "statuses": [
            {
                "value": int(status),
                "name": f"GCNET_{status.name}",
                "meaning": meaning,
                "default_command": command + ", or the fallback's" * (status in giving_up),
            }
            for status, (meaning, command) in STEP_STATUSES.items()
        ],
        "fallback": law and {"law": law.law, "not_carried": law.remark, "takes_over_at_weakness": weakness},
        "quaternions": [[network.inputs[place] for place in each.places] for each in guidance.quaternions],
        "monitors": _monitors(network.monitors) if network.monitors else [],
        "counters": list(Counters._fields),
        "network": {
            "widths": widths(network.layers),
            "activations": [layer.activation for layer in network.layers],
            "features": [type(block).__name__.lower() for block in network.features],
            "head": [type(block).__name__.lower() for block in network.head],
            "remembers": network.remembers,
            "memory": list(network.carried) if network.memory else None,
            "ellipsoids": len(network.envelope.centres) if network.envelope else 0,
            "sha256": network.digest,
            "largest_error": float(f"{forms.c_error:.1e}"),
        },
        "image": {"bytes": len(forms.image), "crc32": f"0x{forms.image[-4:][::-1].hex().upper()}"},
        "budget": budget,
    }
