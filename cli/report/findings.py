"""What the report concludes, and what a reviewer should know before relying on it."""

import math
from collections.abc import Iterator

from gcnet.cli.report.evidence import Evidence
from gcnet.cli.report.scales import PERCENT


def outcome(evidence: Evidence) -> str:
    """A campaign that misses nothing can still be too small to prove the probability."""
    verdict = evidence.verdict
    if verdict["passed"]:
        return "passed"
    return "not proven" if verdict["successes"] == verdict["flights"] else "failed"


def proven_probability(evidence: Evidence) -> str:
    """Rounded down, so that it never claims more than was shown."""
    return PERCENT(math.floor(evidence.verdict["probability_bound"] * 1e5) / 1e5, 6)


def cautions(evidence: Evidence) -> Iterator[str]:
    verdict, mission = evidence.verdict, evidence.mission
    if verdict["flights"] < verdict["fewest_flights"]:
        yield f"Fewer than {verdict['fewest_flights']:,} flights cannot prove the required probability."
    if not any(value for _, value in mission.dispersions) and all(value is None for _, value in mission.truth):
        yield "Only the start varies: the mission declares no engine, navigation or model errors."
    if mission.requirements.position is None or mission.requirements.velocity is None:
        yield "The mission does not state both tolerances of the miss, so a default stands in."
    if alarmed := verdict["alarmed_flights"]:
        yield f"Guidance raised an alarm, such as leaving its envelope, in {alarmed:,} of the flights."
    if unsolved := verdict["starts_without_optimum"]:
        yield f"{unsolved:,} of the starts have no known optimum. They were flown against the nominal t*, and count."
    if not verdict["integrator"]["sufficient"]:
        yield "Halving the simulator's step moves arrivals by over a tenth of the miss. Verify with more --substeps."
    if data := evidence.stages.get("generate"):
        yield from data.summary.get("coverage", {}).get("warnings", [])
