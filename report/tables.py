"""The rows of the report's tables of results, as text."""

import math
from functools import partial
from typing import Any

from gcnet.report.evidence import Evidence
from gcnet.report.flight_text import tail_text
from gcnet.report.scales import PERCENT, UNKNOWN, Scale, Scales, scale_for

Row = tuple[str, ...]

LABELS = {
    "arrival": "No crash, divergence or invalid command",
    "ending": "The flight ends in time",
    "divert": "Guidance accepts the divert",
    "reversals": "Periods in a row in which the command reverses",
    "roughness": "Roughness of the command",
    "envelope": "Guidance stays in its envelope, and reports no miss",
    "extra_propellant": "Propellant over the optimum",
}
TARGET_LABELS = LABELS | {
    "position": "Position miss",
    "velocity": "Velocity miss",
    "dry_mass": "Final mass",
    "minimum_radius": "Lowest radius",
    "ground": "Depth under the ground",
    "glide_slope": "Depth under the glide slope",
    "minimum_thrust": "Least thrust commanded",
    "slew": "Slew rate",
    **{
        name: name.replace("_", " ").capitalize()
        for name in ("speed", "tilt", "arrival_tilt", "ignitions", "slew_rate")
    },
}


def digits_apart(value: float | None, limit: float | None) -> int:
    """Enough digits to show how far a value is from its limit, even where both are large."""
    if not value or not limit or value == limit:
        return 3
    return min(max(3, 2 + math.ceil(math.log10(abs(value / (value - limit))))), 9)


def requirements(evidence: Evidence, scales: Scales) -> list[dict[str, Any]]:
    model, units, rows = evidence.flights.model, {"extra_propellant": PERCENT, "roughness": PERCENT}, []
    ending = "Engine cuts off" if model.cuts_off else "Touchdown" if model.touches_down else "The flight ends"
    labels = (TARGET_LABELS if model.target else LABELS) | {"latest_cutoff": f"{ending} in time"}
    if model.orbit:
        labels |= {name: f"Injection error in {name.replace('_', ' ')}" for name in model.orbit.elements}
        labels["minimum_radius"] = TARGET_LABELS["minimum_radius"]
    if model.target:
        units |= {"position": scales.miss, "minimum_radius": scales.miss}
    conditional = {each.name for each in model.measures if each.when is not None}
    for each in evidence.verdict["requirements"]:
        name, limit, worst = each["name"], each["limit"], each["worst"]
        scale = units.get(name) or scale_for(each["unit"], abs(limit or 0.0))
        if each["unit"] == "s" and limit % scale.size:
            scale = Scale("s")
        relation = "≥" if each.get("at_least", name == "minimum_radius") else "≤"
        rows.append(
            {
                "label": labels.get(
                    name,
                    name + (", while it applies" if name in conditional else ", all along" * bool(each.get("along"))),
                ),
                "limit": UNKNOWN if limit is None else f"{relation} {scale(limit, 9 if 'radius' in name else 6)}",
                "worst": scale(worst, digits_apart(worst, limit)),
                "missed": each["missed"],
            }
        )
    return rows


def _over_optimum(summary: dict[str, Any]) -> str:
    """With its starts and interval, which the results of earlier releases lack."""
    figure = summary.get("over_optimum") or summary.get("extra_cost") or summary.get("extra_propellant") or {}
    mean = PERCENT(figure.get("mean"), 2)
    if figure.get("mean") is None or "starts" not in figure:
        return mean
    if not figure["interval"]:
        return f"{mean} (1 start)"
    low, high = (PERCENT(end, 2) for end in figure["interval"])
    return f"{mean} ({figure['starts']:,} starts; {PERCENT(figure['confidence'], 6)} interval {low} to {high})"


def headlines(evidence: Evidence) -> list[Row]:
    """The figures under the verdict: what each is, its value, and a remark."""
    verdict, model, rows = evidence.verdict, evidence.flights.model, []
    for key, name, scale, _ in evidence.flights.misses:
        if not (figures := verdict.get(key) or verdict["measures"].get(name.removeprefix("worst "))):
            continue
        side = "under" if figures["p95"] >= figures["mean"] else "over"
        rows.append(
            (
                f"Mean error in {name.replace('_', ' ')}"
                if model.orbit
                else f"Mean {name.lower() if model.target else name}",
                scale(figures["mean"]),
                f"95 % {side} {scale(figures['p95'])}",
            )
        )
    cost = verdict.get("cost") or verdict["propellant_kg" if model.cost.unit == "kg" else "time_s"]
    over = f"{extra} over the optimum" if (extra := _over_optimum(verdict)) != UNKNOWN else ""
    shown = partial(scale_for(model.cost.unit, abs(cost["mean"])), digits=4)
    rows.append(
        (f"Mean {model.cost.name}", shown(cost["mean"]), "; ".join(filter(None, [over, tail_text(cost, shown)])))
    )
    if simple := (both := verdict.get("baseline", {})).get("baseline"):
        counts = f"{simple['successes']:,} of {both['flights']:,} flights succeed"
        counts += f", and {both['network']['successes']:,} with the network"
        rows.append(("The baseline's", shown(simple["mean_cost"]), counts))
    if law := verdict.get("fallback"):
        rows.append(
            ("Fallback", PERCENT(law["successes"] / law["flights"]), f"of takeovers by the {law['law']} law succeed")
        )
    flash = f"{math.ceil(evidence.budget.flash / 102.4) / 10}\u00a0KiB"
    return [*rows, ("Flash, at most", flash, f"{evidence.network.weight_count:,} weights")]


def arrival_statistics(evidence: Evidence) -> tuple[list[Row], Row]:
    """Before and after refinement, from the same starts: the rows and their headings."""
    figures, rows = evidence.flights.misses, []
    at_least = {f"measure {each.name}" for each in evidence.flights.model.measures if each.at_least}
    for label, summary, columns in evidence.comparisons():
        cells = []
        for key, _, scale, _ in figures:
            known = [value for value in columns[key] if value is not None] or [math.nan]
            worst = min(known) if key.partition(" [")[0] in at_least else max(known)
            cells += [scale(math.fsum(known) / len(known)), scale(worst)]
        rows.append((label, *cells, _over_optimum(summary), f"{summary['failed']:,}"))
    names = [heading for figure in figures for heading in (f"{figure.name}, mean", "worst")]
    return rows, ("Network", *names, f"Extra {evidence.flights.model.cost.name}", "Crashed or diverged")


def budget(evidence: Evidence) -> list[Row]:
    network, cost = evidence.network, evidence.budget
    sizes = [network.layers[0].weight.shape[1], *(len(layer.bias) for layer in network.layers)]
    activations = ", ".join(dict.fromkeys(layer.activation for layer in network.layers[:-1]))
    return [
        ("Layers", f"{'–'.join(map(str, sizes))} {activations}"),
        ("Weights", f"{network.weight_count:,}"),
        ("Multiply-adds a step", f"{cost.operations:,}"),
        ("Image to upload", f"{len(evidence.header.image):,} bytes"),
        ("Flash, with the image", f"≤ {cost.flash:,} bytes"),
        ("Stack", f"≤ {cost.stack:,} bytes"),
    ]


def hashes(evidence: Evidence) -> list[Row]:
    return [
        ("Mission, without its labels", evidence.mission.digest()),
        ("Weights and scaling", evidence.network.digest),
        *evidence.export_hashes.items(),
        ("Image CRC-32, as read on board", f"{evidence.header.checksum:08x}"),
    ]


def stages(evidence: Evidence) -> list[Row]:
    return [
        (name, UNKNOWN if record.seed is None else str(record.seed), Scale("s")(record.cpu_s), record.digest[:16])
        for name, record in evidence.stages.items()
    ]


def shipped_seeds(evidence: Evidence) -> list[Row]:
    """A shipped run has no manifest, but its network knows the seeds that made it."""
    origins = {"train": "training", "refine": "refinement"}
    seeds = {stage: evidence.network.provenance.get(key, {}).get("seed") for stage, key in origins.items()}
    return [
        (stage, str(seed)) for stage, seed in (seeds | {"verify": evidence.verdict["seed"]}).items() if seed is not None
    ]


def versions(evidence: Evidence) -> list[str]:
    """Each package with every version that a stage ran under."""
    used = {f"{name} {version}" for stage in evidence.stages.values() for name, version in stage.versions.items()}
    return sorted(used)
