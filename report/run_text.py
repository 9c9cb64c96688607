"""The results of a run as text for a terminal, from their summaries."""

import math
from collections import defaultdict

from gcnet.core.mission.schema import Frame
from gcnet.core.reference.definition import AGREEING
from gcnet.report.flight_text import (
    FIGURES,
    Summary,
    amount,
    audit_text,
    cost_lines,
    cuts_off,
    diagnosis_lines,
    fallback_text,
    optimum_text,
    shown_figures,
    table,
    wrapped,
)
from gcnet.sim.campaigns.requirements import NOT_PROVEN, outcome_of

DAY = 86_400.0
TIME_UNITS = (("y", 365.25 * DAY, 1000 * DAY), ("d", DAY, 3 * DAY), ("h", 3600.0, 7200.0), ("min", 60.0, 120.0))


def duration(seconds: float, digits: int = 3) -> str:
    """A time in the unit that suits it; years are Julian."""
    name, unit = next(((name, unit) for name, unit, least in TIME_UNITS if seconds >= least), ("s", 1.0))
    return f"{float(f'{seconds / unit:.{digits}g}'):,.{digits + 3}g} {name}"


def _optimum(summary: Summary) -> str:
    mass = f", final mass {summary['final_mass_kg']:,.3f} kg" if "final_mass_kg" in summary else ""
    if summary["roots"]:
        return f"Optimal flight: {duration(summary['time_of_flight_s'], 7)}{mass}."
    name, unit, value = summary["cost"].values()  # a direct solution is good to about five digits
    cost = "" if name == "time" else f", {name} {value:,.5g} {unit}".rstrip()
    mass = f", final mass {summary['final_mass_kg']:,.2f} kg" if mass else ""
    figures, agreeing = f"{duration(summary['time_of_flight_s'], 4)}{cost}{mass}", summary.get("agreeing_guesses", 0)
    if shortfall := summary.get("shortfall"):
        return f"No optimal flight. The best at hand: {figures}.\n" + wrapped(f"WARNING: {shortfall}")
    if agreeing < AGREEING:
        return f"The best flight found: {figures}."
    return f"Optimal flight: {figures}. {agreeing} first guesses agree on it."


def _departure(summary: Summary) -> list[str]:
    lines = [f"Frame: {Frame(**summary['frame']).label}."] if "frame" in summary else []
    if push := summary.get("excess_velocity_m_s"):
        parts = ", ".join(f"{part:z.1f}" for part in push)
        lines.append(f"The launcher adds {amount(math.hypot(*push), 'm/s')}: ({parts}) m/s along x, y and z.")
    return lines


def _injection_text(summary: Summary) -> str:
    kind = (
        f"That is {summary['revolutions']:,.0f} revolutions. It is a local optimum among feedback laws along a "
        "primer vector, flown to within the tolerances. So it bounds the true optimum from above, and proves none."
    )
    size, shape, *angles = summary["final_elements"].values()
    values = [f"{size / 1e3:,.1f} km", f"{shape:.5f}", *(f"{math.degrees(each) % 360.0:.3f} deg" for each in angles)]
    rows = [[f"  {name}", value] for name, value in zip(summary["final_elements"], values, strict=True)]
    return "\n".join([_optimum(summary), wrapped(kind), *_departure(summary), "", *table([["At cut-off", ""], *rows])])


def solution_text(summary: Summary) -> str:
    if "final_elements" in summary:
        return _injection_text(summary)
    weighed, roots = "final_mass_kg" in summary, summary["roots"]
    if not roots:
        largest = max(map(abs, summary["final_state"].values()))
        ends = [
            [f"  {name}", f"{value * (abs(value) > 1e-9 * largest) + 0.0:,.7g}"]
            for name, value in summary["final_state"].items()
        ]
        return "\n".join([_optimum(summary), *_departure(summary), "", *table([["At the end", ""], *ends])])
    chosen = next(root for root in roots if root["admissible"])
    rows = [["Root", "time of flight", *["final mass"] * weighed, "lowest radius", "revolutions", ""]]
    for number, root in enumerate(roots, 1):
        remark = "chosen" if root is chosen else root.get("objection", "")
        mass = [f"{root['final_mass_kg']:,.3f} kg"] if weighed else []
        figures = [duration(root["time_of_flight_s"], 7), *mass, amount(root["lowest_radius_m"], "m")]
        rows.append([f"  {number}", *figures, str(root["revolutions"]), remark])
    return "\n".join([_optimum(summary), *_departure(summary), "", *table(rows)])


def examples_text(summary: Summary) -> str:
    if "flights" in summary:
        missing = f" ({summary['rejected']:,} more starts gave none)" if summary["rejected"] else ""
        first = f"Examples: {summary['samples']:,} around {summary['flights']:,} flights{missing}."
        return "\n".join([first, *(f"WARNING: {warning}" for warning in summary["coverage"]["warnings"])])
    lines = [
        f"Examples: {summary['samples']:,} on {summary['trajectories']:,} optimal trajectories "
        f"({summary['rejected']:,} more were rejected)."
    ]
    if coverage := summary.get("coverage"):
        lines.append(
            f"Coverage: {coverage['reachable_share']:.0%} of the starts tried reach the target, and the examples "
            f"begin within about {coverage['start_error_sigma']:.2g}σ of theirs."
        )
        lines += [f"WARNING: {warning}" for warning in coverage["warnings"]]
    return "\n".join(lines)


def network_text(summary: Summary) -> str:
    loss = f", loss {summary['test_loss']:.3g} on the test set" if summary.get("test_loss") is not None else ""
    return f"Network: {summary['weights']:,} weights{loss}, SHA-256 {summary['digest'][:16]}."


def _before_and_after(cloned: Summary, refined: Summary) -> list[str]:
    at = ", at t*" * cuts_off(refined)
    flown = {f"cloned{at}": cloned, f"refined{at}": refined, "refined, at cut-off": refined["at_cut_off"]}
    columns = {title: column for title, column in flown.items() if column}
    rows = [[f"Compiled C, {refined['flights']:,} unseen starts", *columns]]
    each = [shown_figures(column) for column in columns.values()]
    point_mass = [FIGURES[key][0] for key in ("position_error_m", "velocity_error_m_s", "extra_propellant")]
    for label, (unit, _) in shown_figures(refined).items():
        if label in point_mass or "position_error_m" not in refined:
            found = [one.get(label, ("", {}))[1] for one in each]
            rows.append([f"  {label}, mean", *(amount(own.get("mean"), unit) for own in found)])
            rows.append([f"  {label}, worst", *(amount(own.get("max", own.get("worst")), unit) for own in found)])
    if not at and any(column["unended_flights"] for column in columns.values()):
        rows.append(["  Flights that never ended", *(f"{column['unended_flights']:,}" for column in columns.values())])
    if any(column["failed"] for column in columns.values()):
        rows.append(["  Failed flights", *(f"{column['failed']:,}" for column in columns.values())])
    lines = table(rows)
    titles = defaultdict[str, list[str]](list)
    for title, column in columns.items():
        if figure := column.get("over_optimum"):
            titles[optimum_text(figure)].append(title)
    lines += [wrapped(f"{' and '.join(same).capitalize()}: {text}") for text, same in titles.items()]
    failures = refined["failed_flights"] or (refined["at_cut_off"] or refined)["failed_flights"]
    lines += [f"FAILED: flight {one['flight']}: {one['cause']} at {one['time_s']:,.1f} s." for one in failures[:3]]
    if not refined["above_minimum_radius"]:
        lines.append(f"WARNING: a flight sank to {amount(refined['lowest_radius_m'], 'm')}, under the minimum radius.")
    if not refined["integrator"]["sufficient"]:
        lines.append(audit_text(refined["integrator"]))
    return lines


def _verdict(verdict: Summary) -> list[str]:
    count = f"{verdict['successes']:,} of {verdict['flights']:,} flights met every requirement"
    found = outcome_of(verdict)
    if found == NOT_PROVEN and verdict["flights"] < verdict["fewest_flights"]:
        count += f", but a proof takes {verdict['fewest_flights']:,}"
    missed = [f"{each['name']} in {each['missed']:,}" for each in verdict["requirements"] if each["missed"]]
    details = [f"  Missed: {', '.join(missed)}."] * (bool(missed) and not verdict["passed"])
    audit = f"  {audit_text(verdict['integrator'])}"
    if figure := verdict.get("over_optimum"):
        details.append(wrapped(f"  Cost: {optimum_text(figure)}"))
    details += [f"  {line}" for line in cost_lines(verdict) if line]
    if fallback := verdict.get("fallback"):
        details.append(wrapped(f"  Fallback: {fallback_text(fallback)}"))
    return [f"Verification {found.upper()}: {count}.", *details, audit, *diagnosis_lines(verdict)]


def run_text(summary: Summary) -> str:
    lines = [_optimum(summary["solve"])]
    if "generate" in summary:
        lines.append(examples_text(summary["generate"]))
    lines += [network_text(summary["refine"]), "", *_before_and_after(**summary["simulate"]), ""]
    lines += [*_verdict(summary["verify"]), ""]
    return "\n".join(
        [*lines, f"Flight code: {summary['files']['header']}", f"Report:      {summary['files']['report']}"]
    )
