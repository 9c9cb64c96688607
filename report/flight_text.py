"""Flights and verdicts as text for a terminal, from their summaries."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gcnet.core.symbolic.model import SymbolicModel

Summary = Mapping[str, Any]

MOST_LISTED, MOST_FINDINGS = 8, 3
WIDTH = 110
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
    if unit in ("rad", "rad/s"):
        value, unit = math.degrees(value), unit.replace("rad", "deg")
    if unit == "m" and abs(value) >= 1e6:
        value, unit = value / 1e3, "km"
    return (f"{value:,.0f} {unit}" if 1e3 <= abs(value) < 1e12 else f"{value:.3g} {unit}").strip()


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["   ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in rows]


def _some(items: Sequence[str], count: int, separator: str = ", ") -> str:
    more = [f"and {count - MOST_LISTED:,} more"] * (count > MOST_LISTED)
    return separator.join([*items[:MOST_LISTED], *more])


def cuts_off(summary: Summary) -> bool:
    """Whether guidance ends these flights. Results of earlier releases do not say so themselves."""
    return bool(summary.get("cuts_off", "position_error_m" in summary and summary.get("finish") != "event"))


def where_judged(summary: Summary) -> str:
    return "at on-board cut-off" if cuts_off(summary) else "up to the end"


def shown_figures(summary: Summary) -> dict[str, tuple[str, Summary]]:
    """The unit and the statistics of each figure, by its label."""
    shown = {label: (unit, summary[key]) for key, (label, unit) in FIGURES.items() if key in summary}
    known = ("position", "velocity", "minimum_radius", "ignitions") * ("position_error_m" in summary)
    known += ("extra_propellant",)
    if "position_error_m" not in summary or summary.get("cost_name", "time") not in ("time", "propellant"):
        shown = {label: figure for label, figure in shown.items() if label not in ("Propellant", "Over the optimum")}
        costs = {"cost": (summary["cost_name"], summary["cost_unit"]), "extra_cost": ("Over the optimum", "%")}
        shown |= {label: (unit, summary[key]) for key, (label, unit) in costs.items() if key in summary}
    if summary.get("finish") == "event" and "time" not in shown:
        shown["Time of flight"] = "s", summary["time_s"]
    return shown | {name: (own["unit"], own) for name, own in summary.get("measures", {}).items() if name not in known}


def optimum_text(figure: Summary) -> str:
    """From a summary's `over_optimum`."""
    starts = f"{figure['starts']:,} start{'s' * (figure['starts'] > 1)}"
    if figure["mean"] is None:
        return f"No figure over the optimum is given. {figure['remark']}"
    low, high = (amount(end, "%") for end in figure["interval"] or (None, None))
    interval = f"; {100 * figure['confidence']:g}% interval {low} to {high}" if figure["interval"] else ""
    return f"{amount(figure['mean'], '%')} over the optimum ({starts}{interval}). {figure['remark'] or ''}".strip()


def wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ")


def figures(title: str, summary: Summary) -> list[str]:
    rows = [[title, "mean", "95%", "worst"]]
    for label, (unit, own) in shown_figures(summary).items():
        values = own["mean"], own["p95"], own.get("max", own.get("worst"))
        rows.append([f"  {label}", *(amount(value, unit) for value in values)])
    lines = table(rows)
    if figure := summary.get("over_optimum"):
        lines.append(wrapped(optimum_text(figure)))
    if failures := summary["failed_flights"]:
        each = [f"flight {one['flight']}: {one['cause']} at {one['time_s']:,.1f} s" for one in failures]
        failed = summary["failed"]
        lines += [f"FAILED: {failed:,} of {summary['flights']:,} flights.", "  " + _some(each, failed, "\n  ")]
    if summary["alarmed_flights"]:
        lines.append(
            f"Guidance raised an alarm, such as leaving its envelope, in {summary['alarmed_flights']:,} flights."
        )
    return lines


def audit_text(audit: Summary) -> str:
    """From `Audit.summary()`."""
    if "limit" not in audit:
        return "These flights were not audited, and their limits were read only once a period. Fly them again."
    steps, gap = audit["substeps"], f"{100 * audit['fraction']:.2g}% of `{audit['limit']}`"
    flights = f"{audit['flights']:,} flight{'s' * (audit['flights'] > 1)} flown again with an adaptive integrator"
    if not audit["sufficient"]:
        gap = f"whether `{audit['limit']}` is met" if audit["fraction"] == 1.0 else gap
        return (
            f"AUDIT FAILED: {flights} differ from the plant's in {gap}, even at the shortest step. "
            "Smooth any jump in the model's formulas, drop its fastest motion, or shorten the period."
        )
    shortened = f" The audit refused {audit['first_substeps']}." * (steps > audit["first_substeps"])
    return f"Audit: {flights}. The plant, at {steps} step{'s' * (steps > 1)} a period, is within {gap}.{shortened}"


def own_time_note(model: "SymbolicModel") -> str:
    """What to add under a miss at t*, where refinement did not aim for it."""
    if model.timed or not (model.cuts_off and model.dispersed):
        return ""
    return "\n\nA mission with dispersions is refined for its own cut-off, not for t*: judge it by the miss at cut-off."


def flights_text(summary: Summary) -> str:
    """From `Flights.summary()`."""
    to_end = not cuts_off(summary)
    lines = figures(f"{summary['flights']:,} flights, {where_judged(summary) if to_end else 'at t*'}", summary)
    if to_end and (unended := summary["unended_flights"]):
        lines.append(f"WARNING: {unended:,} flights never ended, and count as they were at the latest time allowed.")
    sunk = "" if summary["above_minimum_radius"] else "minimum_radius"
    if broken := {name: count for name, count in summary.get("broken_limits", {}).items() if name != sunk}:
        lines.append(f"WARNING: flights broke {', '.join(f'{name} ({count:,})' for name, count in broken.items())}.")
    if sunk:
        lines.append(f"WARNING: a flight sank to {amount(summary['lowest_radius_m'], 'm')}, under the minimum radius.")
    if guided := summary["at_cut_off"]:
        lines += ["", *figures("At on-board cut-off", guided)]
        if uncut := guided["flights"] - guided["cut_off_flights"] - guided["failed"]:
            lines.append(f"WARNING: {uncut:,} flights never cut off, and count with their miss at the latest cut-off.")
    lines += ["", audit_text(audit := summary["integrator"])]
    if audit["position_error_m"] is not None:
        apart = f"{amount(audit['position_error_m'], 'm')} and {amount(audit['velocity_error_m_s'], 'm/s')}"
        lines.append(f"Its arrivals are {apart} from the true ones.")
    return "\n".join(lines)


def _requirements(summary: Summary) -> list[str]:
    rows = [["Requirement", "limit", "worst", "flights missing it"]]
    for each in summary["requirements"]:
        unit = "%" if each["name"] == "extra_propellant" else each["unit"]
        rows.append(
            [f"  {each['name']}", *(amount(each[key], unit) for key in ("limit", "worst")), f"{each['missed']:,}"]
        )
    return table(rows)


def tail_text(cost: Summary, shown: Callable[[float], str]) -> str:
    """From a verdict's statistics of the cost. Those of earlier releases have no tail."""
    parts = (
        [f"{100 * cost['probability']:g}% of flights within {shown(cost['at_probability'])}"]
        if "probability" in cost
        else []
    )
    parts += [f"the worst {100 * cost['worst']:g}% average {shown(cost['mean_of_worst'])}"] if "worst" in cost else []
    return "; ".join(parts)


def baseline_rows(summary: Summary) -> list[list[str]]:
    """The network beside the model's baseline, under their headings."""
    both, unit = summary["baseline"], summary["cost_unit"]
    at = f"at {100 * both['network']['probability']:g}%"
    return [[f"On {both['flights']:,} of the same flights", "succeed", f"mean {summary['cost_name']}", at]] + [
        [
            name.capitalize(),
            f"{own['successes']:,}",
            amount(own["mean_cost"], unit),
            amount(own["at_probability"], unit),
        ]
        for name, own in ((name, both[name]) for name in ("network", "baseline"))
    ]


def fallback_text(flown: Summary) -> str:
    """From a verdict's `fallback`."""
    missed = ", ".join(f"{name} ({count:,})" for name, count in flown["missed"].items())
    given_up = ", ".join(name for name in flown["given_up"] if name != "envelope")
    return (
        f"The {flown['law']} law, taking over at any stage, succeeds in {flown['successes']:,} of "
        f"{flown['flights']:,} flights."
        + f" It gives up {given_up}." * bool(given_up)
        + f" The others miss {missed}." * bool(missed)
    )


def cost_lines(summary: Summary) -> list[str]:
    def shown(value: float) -> str:
        return amount(value, summary["cost_unit"])

    tail, both = tail_text(summary.get("cost", {}), shown), summary.get("baseline")
    lines = [f"The mean {summary['cost_name']} is {shown(summary['cost']['mean'])}; {tail}."] if tail else []
    if both:
        lines += (
            [f"The baseline was not flown. {both['remark']}"]
            if "remark" in both
            else ["", *table(baseline_rows(summary))]
        )
    return lines


def diagnosis_lines(summary: Summary) -> list[str]:
    """Why the most often missed requirements are missed."""
    texts = [finding["text"] for finding in summary.get("diagnosis", [])[:MOST_FINDINGS]]
    return [
        textwrap.fill(text, WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
        for text in texts
    ]


def verdict_text(summary: Summary) -> str:
    """From `Verdict.summary()` or `Verdict.to_json()`."""
    from gcnet.sim.campaigns.requirements import NOT_PROVEN, outcome_of

    proven = int(summary["probability_bound"] * 1e5) / 1e3  # rounded down, so that it never claims more
    lines = [
        f"{outcome_of(summary).upper()}: {summary['successes']:,} of {summary['flights']:,} flights "
        f"met every requirement (seed {summary['seed']}).",
        f"At {100 * summary['confidence']:g}% confidence, the probability of success is at least {proven:g}%. "
        f"Required: {100 * summary['probability']:g}%.",
    ]
    if summary["flights"] < summary["fewest_flights"]:
        lines.append(f"Fewer than {summary['fewest_flights']:,} flights cannot prove that, even if none misses.")
    elif outcome_of(summary) == NOT_PROVEN and summary["probability_bound"] >= summary["probability"]:
        lines.append("But extra_propellant was judged against an optimum that is shown to be wrong.")
    elif outcome_of(summary) == NOT_PROVEN:
        lines.append("The flights are too few to show either. Plan a larger campaign, with --flights and a new --seed.")
    shares = [["Share of the miss", "share", "position", "velocity"]] + [
        [f"  {e['source']}", f"{e['share']:.1%}", amount(e["position_m"], "m"), amount(e["velocity_m_s"], "m/s")]
        for e in summary["ranking"]
    ]
    if "position_error_m" not in summary:
        shares = [row[:2] for row in shares]
    ends = figures(where_judged(summary).capitalize(), summary)
    lines += ["", *_requirements(summary), "", *ends, *cost_lines(summary), "", *table(shares), ""]
    if (solved := summary.get("solved_starts", summary["flights"])) < summary["flights"]:
        lines.append(f"Only the first {solved:,} starts are set beside an optimum.")
    if (margin := summary.get("margin_propellant_kg")) is not None:
        lines.append(f"The thrust margin costs the optimum itself {amount(margin, 'kg')} of propellant.")
    if unsolved := summary["starts_without_optimum"]:
        lines.append(f"{unsolved:,} starts have no known optimum. They were flown all the same, and count.")
    if fallback := summary.get("fallback"):
        lines.append(wrapped(f"Fallback: {fallback_text(fallback)}"))
    lines += diagnosis_lines(summary)
    if missed := summary["missed_seeds"]:
        listed = _some(list(map(str, missed)), summary["flights"] - summary["successes"])
        lines.append(f"Seeds of the flights that missed: {listed}.")
    lines.append(audit_text(summary["integrator"]))
    steps = summary["integrator"]["substeps"]
    again = f"--replay {summary['worst_seed']}" + f" --substeps {steps}" * (steps > 1)
    return "\n".join([*lines, f"Fly the worst flight again with {again}."])


def rare_text(summary: Summary) -> str:
    """From `RareEstimate.summary()`."""
    (low, high), flights = summary["interval"], f"{summary['flights']:,} flights (seed {summary['seed']})"
    if not summary["failing_flights"]:
        return f"The search found no failing flight in {flights}. That proves nothing: it can miss a kind of failure."
    causes = [["Without this error", "failures that succeed", "its size in them"]] + [
        [f"  {each['source']}", f"{each['saved']:.0%}", "" if each["size"] is None else f"{each['size']:.1f}σ"]
        for each in summary["causes"]
    ]
    lines = [
        f"The search found failing flights, in {flights}.",
        f"Failures of their kind have an estimated probability of {summary['failure_probability']:.1e} "
        f"({100 * summary['confidence']:g}% interval {low:.1e} to {high:.1e}).",
        wrapped(summary["caution"]),
        "",
        f"The failures miss {', '.join(f'{name} ({share:.0%})' for name, share in summary['missed'].items())}.",
        "",
        *(table(causes) if summary["causes"] else ["The removal of no single error saves them."]),
        "",
        "Fly one again with --replay and its name:",
    ]
    return "\n".join([*lines, *(f"  {name}" for name in summary["failing_flights"][:MOST_FINDINGS])])


def replay_text(summary: Summary) -> str:
    """From `Replay.summary()`."""
    outcome = "met every requirement" if summary["passed"] else "MISSED a requirement"
    lines = [f"The flight with seed {summary['flight_seed']} {outcome}.", "", *_requirements(summary), ""]
    lines += [f"FAILED: {one['cause']} at {one['time_s']:,.1f} s." for one in summary["failed_flights"]]
    start = zip(summary["drawn"]["state_names"], summary["drawn"]["start"], strict=True)
    lines += [f"start {name}: {value:z.6g}" for name, value in start]
    lines += [f"{name}: {value:z.6g}" for name, value in summary["drawn"]["errors"].items()]
    return "\n".join(lines)
