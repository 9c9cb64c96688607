"""Flights and verdicts as text for a terminal, from their summaries."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gcnet.core import Mission

Summary = Mapping[str, Any]

MOST_LISTED = 8
FIGURES = {
    "position_error_m": ("Position miss", "m"),
    "velocity_error_m_s": ("Velocity miss", "m/s"),
    "propellant_kg": ("Propellant", "kg"),
    "extra_propellant": ("Over the optimum", "%"),
    "ignitions": ("Ignitions", ""),
}


def amount(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    if unit == "%":
        value *= 100
    if unit == "m" and abs(value) >= 1e6:
        value, unit = value / 1e3, "km"
    return (f"{value:,.0f} {unit}" if 1e3 <= abs(value) < 1e12 else f"{value:.3g} {unit}").strip()


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["   ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in rows]


def _some(items: Sequence[str], separator: str = ", ") -> str:
    more = [f"and {len(items) - MOST_LISTED:,} more"] * (len(items) > MOST_LISTED)
    return separator.join([*items[:MOST_LISTED], *more])


def figures(title: str, summary: Summary) -> list[str]:
    rows = [[title, "mean", "95%", "worst"]]
    for key, (label, unit) in FIGURES.items():
        if key in summary:
            rows.append([f"  {label}", *(amount(summary[key][name], unit) for name in ("mean", "p95", "max"))])
    lines = table(rows)
    if failures := summary["failures"]:
        each = [f"flight {one['flight']}: {one['cause']} at {one['time_s']:,.1f} s" for one in failures]
        lines += [f"FAILED: {len(failures):,} of {summary['flights']:,} flights.", "  " + _some(each, "\n  ")]
    if summary["alarmed_flights"]:
        lines.append(
            f"Guidance raised an alarm, such as leaving its envelope, in {summary['alarmed_flights']:,} flights."
        )
    return lines


def _integrator(check: Summary) -> str:
    moved = f"{amount(check['position_error_m'], 'm')} and {amount(check['velocity_error_m_s'], 'm/s')}"
    if check["sufficient"]:
        return f"Halving the plant's step moves arrivals by {moved}: under a tenth of the miss."
    return f"WARNING: halving the plant's step moves arrivals by {moved}, over a tenth of the miss. Raise --substeps."


def own_time_note(mission: "Mission") -> str:
    """What to add under a miss at t*, where refinement did not aim for it."""
    if not mission.dispersed or mission.objective.time_of_flight:
        return ""
    return "\n\nA mission with dispersions is refined for its own cut-off, not for t*: judge it by the miss at cut-off."


def flights_text(summary: Summary) -> str:
    """From `Flights.summary()`."""
    lines = figures(f"{summary['flights']:,} flights, at t*", summary)
    if not summary["above_minimum_radius"]:
        lines.append(f"WARNING: a flight sank to {amount(summary['lowest_radius_m'], 'm')}, under the minimum radius.")
    if guided := summary["at_cut_off"]:
        lines += ["", *figures("At on-board cut-off", guided)]
        if uncut := guided["flights"] - guided["cut_off_flights"] - guided["failed"]:
            lines.append(f"WARNING: {uncut:,} flights never cut off, and count with their miss at the latest cut-off.")
    return "\n".join([*lines, "", _integrator(summary["integrator"])])


def _requirements(summary: Summary) -> list[str]:
    rows = [["Requirement", "limit", "worst", "flights missing it"]]
    for each in summary["requirements"]:
        unit = "%" if each["name"] == "extra_propellant" else each["unit"]
        rows.append(
            [f"  {each['name']}", *(amount(each[key], unit) for key in ("limit", "worst")), f"{each['missed']:,}"]
        )
    return table(rows)


def verdict_text(summary: Summary) -> str:
    """From `Verdict.summary()` or `Verdict.to_json()`."""
    proven = int(summary["probability_bound"] * 1e5) / 1e3  # rounded down, so that it never claims more
    lines = [
        f"{'PASSED' if summary['passed'] else 'FAILED'}: {summary['successes']:,} of {summary['flights']:,} flights "
        f"met every requirement (seed {summary['seed']}).",
        f"At {100 * summary['confidence']:g}% confidence, the probability of success is at least {proven:g}%. "
        f"Required: {100 * summary['probability']:g}%.",
    ]
    if summary["flights"] < summary["fewest_flights"]:
        lines.append(f"Fewer than {summary['fewest_flights']:,} flights cannot prove that, even if none misses.")
    shares = [["Share of the miss", "share", "position", "velocity"]] + [
        [f"  {e['source']}", f"{e['share']:.1%}", amount(e["position_m"], "m"), amount(e["velocity_m_s"], "m/s")]
        for e in summary["ranking"]
    ]
    lines += ["", *_requirements(summary), "", *figures("At on-board cut-off", summary), "", *table(shares), ""]
    if (margin := summary.get("margin_propellant_kg")) is not None:
        lines.append(f"The thrust margin costs the optimum itself {amount(margin, 'kg')} of propellant.")
    if unsolved := summary["starts_without_optimum"]:
        lines.append(f"{unsolved:,} starts have no known optimum. They were flown against the nominal t*, and count.")
    if missed := summary["missed_seeds"]:
        lines.append(f"Seeds of the flights that missed: {_some(list(map(str, missed)))}.")
    lines.append(_integrator(summary["integrator"]))
    return "\n".join([*lines, f"Fly the worst flight again with --replay {summary['worst_seed']}."])


def replay_text(summary: Summary) -> str:
    """From `Replay.summary()`."""
    outcome = "met every requirement" if summary["passed"] else "MISSED a requirement"
    lines = [f"The flight with seed {summary['flight_seed']} {outcome}.", "", *_requirements(summary), ""]
    lines += [f"FAILED: {one['cause']} at {one['time_s']:,.1f} s." for one in summary["failures"]]
    for name, value in summary["drawn"].items():
        if values := (value if isinstance(value, list) else [value]):
            lines.append(f"{name}: {_some([f'{each:z.6g}' for each in values])}")
    return "\n".join(lines)
