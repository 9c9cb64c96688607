"""What an integrator must know of a delivery, as plain values in SI units. NAME.json is this, and NAME.md shows it."""

from typing import Any

import numpy as np

from gcnet.core.network.definition import Network
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.export.checked_files import Forms
from gcnet.export.image.guidance_constants import GuidanceConstants
from gcnet.export.perceptron import widths
from gcnet.onboard.image import Counters, Status

FORMAT_VERSION = 1
STEP_STATUSES = {
    Status.OK: ("Nominal", "The network's"),
    Status.NOT_FINITE: ("An input is not finite, or absurdly large", "The network's, for the predicted state"),
    Status.ZERO_DIRECTION: ("The network's direction is zero", "The last good one"),
    Status.OUTSIDE_ENVELOPE: ("The state is outside the envelope", "The network's"),
    Status.CORRUPT: ("The image is corrupt", "That of a good image, or else the last good one"),
    Status.IMPLAUSIBLE: ("The sample is too far from its prediction", "The network's, for the predicted state"),
    Status.STALE: ("The sample repeats the last one", "The network's, for the predicted state"),
    Status.MISSED: ("The flight has missed its arrival", "The network's"),
    Status.MISUSE: ("A null pointer, or guidance was not started", "As for status 1 if only the state is null"),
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
    return list(ends.tolist())


def _inputs(network: Network, model: SymbolicModel, guidance: GuidanceConstants) -> list[dict[str, Any]]:
    starts, aims = [*model.start.tolist(), model.duration], [*model.aim.tolist(), 0.0]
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


def _engine(model: SymbolicModel) -> dict[str, Any]:
    craft = model.two_body.mission.spacecraft
    engine = {
        "thrust_at_throttle_1_n": craft.thrust and craft.thrust * craft.duty_cycle,
        "acceleration_m_s2": craft.acceleration and craft.acceleration * craft.duty_cycle,
        "duty_cycle": craft.duty_cycle if craft.duty_cycle < 1 else None,
        "minimum_thrust_n": craft.minimum_thrust,
        "specific_impulse_s": craft.isp,
        "g0_m_s2": craft.isp and craft.g0,
        "full_thrust_within_m": craft.full_thrust_within,
        "thrust_table_m_n_s": craft.thrust_table,
        "lag_s": craft.thrust_lag,
    }
    return {key: value for key, value in engine.items() if value}


def _ending(guidance: GuidanceConstants) -> dict[str, Any]:
    ending: dict[str, Any] = {"by": guidance.finish.value}
    if cutoff := guidance.cutoff:
        ending |= {"gate_radius_m": cutoff.gate_radius, "gate_speed_m_s": cutoff.gate_speed}
        ending |= dict(zip(("missed_beyond_m", "missed_beyond_m_s"), cutoff.missed, strict=True))
    return ending


def sheet_of(forms: Forms, name: str, symbol: str, budget: dict[str, int]) -> dict[str, Any]:
    network, model, guidance = forms.network, forms.model, forms.guidance
    assert model and guidance
    point_mass = model if model.is_point_mass else None
    divert = point_mass.two_body.mission.divert if point_mass and model.diverts else None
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
        "engine": _engine(point_mass) if point_mass else None,
        "limits": [
            {
                "name": m.name,
                "unit": m.unit,
                "at_least" if m.at_least else "at_most": m.limit,
                "by_construction": m.kept,
            }
            for m in model.measures
            if m.judged
        ],
        "ending": _ending(guidance),
        "divert": divert and {"distance_m": divert.distance, "altitude_m": divert.altitude},
        "statuses": [
            {"value": int(status), "name": f"GCNET_{status.name}", "meaning": meaning, "default_command": command}
            for status, (meaning, command) in STEP_STATUSES.items()
        ],
        "counters": list(Counters._fields),
        "network": {
            "widths": widths(network.layers),
            "activations": [layer.activation for layer in network.layers],
            "features": [type(block).__name__.lower() for block in network.features],
            "head": [type(block).__name__.lower() for block in network.head],
            "remembers": network.remembers,
            "ellipsoids": len(network.envelope.centres) if network.envelope else 0,
            "sha256": network.digest,
            "largest_error": float(f"{forms.c_error:.1e}"),
        },
        "image": {"bytes": len(forms.image), "crc32": f"0x{forms.image[-4:][::-1].hex().upper()}"},
        "budget": budget,
    }
