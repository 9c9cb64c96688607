"""What the report concludes, and what a reviewer should know before relying on it."""

import math
from collections.abc import Iterator

from gcnet.report.evidence import Evidence
from gcnet.report.flight_text import audit_text, optimum_text
from gcnet.report.scales import PERCENT
from gcnet.report.statement import statement_of
from gcnet.sim.campaigns.requirements import outcome_of


def outcome(evidence: Evidence) -> str:
    return outcome_of(evidence.verdict)


def proven_probability(evidence: Evidence) -> str:
    """Rounded down, so that it never claims more than was shown."""
    return PERCENT(math.floor(evidence.verdict["probability_bound"] * 1e5) / 1e5, 6)


def audit_holds(evidence: Evidence) -> bool:
    return bool(evidence.verdict["integrator"]["sufficient"]) and "limit" in evidence.verdict["integrator"]


def cautions(evidence: Evidence) -> Iterator[str]:
    verdict = evidence.verdict
    yield from (each["text"] for each in verdict.get("diagnosis", []))
    if verdict["flights"] < verdict["fewest_flights"]:
        yield f"Fewer than {verdict['fewest_flights']:,} flights cannot prove the required probability."
    if not evidence.flights.model.dispersed:
        yield "Only the start varies: the mission declares no actuator, navigation or model errors."
    yield from statement_of(evidence.mission).cautions
    if alarmed := verdict["alarmed_flights"]:
        yield f"Guidance raised an alarm, such as leaving its envelope, in {alarmed:,} of the flights."
    summaries = [verdict, *(summary for _, summary, _ in evidence.comparisons())]
    remarked = [figure for each in summaries if (figure := each.get("over_optimum")) and figure["remark"]]
    yield from dict.fromkeys(map(optimum_text, remarked))
    if unsolved := verdict["starts_without_optimum"]:
        yield f"{unsolved:,} of the starts have no known optimum. They were flown all the same, and count."
    if not audit_holds(evidence):
        yield audit_text(verdict["integrator"])
    if data := evidence.stages.get("generate"):
        yield from data.summary.get("coverage", {}).get("warnings", [])
    if evidence.network.provenance.get("refinement", {}).get("improved") is False:
        yield "Refinement could not improve the network that it was given, so that network was kept."
