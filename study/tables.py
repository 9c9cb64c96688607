"""The study's results as Markdown, aligned so that it also reads in a terminal."""

from collections.abc import Sequence

from gcnet.report.flight_text import Summary
from gcnet.report.scales import Scale, length_scale, number
from gcnet.study.plan import OPTIMISERS

TITLES = {
    "cloned": "Cloned",
    "adam": "Adam",
    "line-search": "Line search",
    "levenberg-marquardt": "Levenberg–Marquardt",
    "dagger": "DAgger",
}
NOT_IN_PAPER = "not in the paper"


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _percent(share: float) -> str:
    """With as many decimals as keep it from reading as 100%."""
    decimals = next((count for count in range(1, 6) if 100 * (1 - share) >= 10.0**-count), 6)
    return f"{100 * share:,.{decimals}f}%".replace("-", "−")


def _miss(position: float, velocity: float) -> str:
    return f"{length_scale(position)(position)}, {Scale('m/s')(velocity, 2)}"


def _mean_miss(flown: Summary) -> str:
    failed = f" ({flown['failed']} failed)" if flown["failed"] else ""
    return _miss(flown["position_error_m"]["mean"], flown["velocity_error_m_s"]["mean"]) + failed


def _costs(method: Summary) -> list[str]:
    return [f"{method['cloning_loss']:.2e}", "over " * method["resumed"] + f"{number(method['cpu_s'], 2)} s"]


def _batch_table(results: Summary) -> str:
    paper = results["paper"]
    claims = dict.fromkeys(OPTIMISERS[:2], paper["neural_ode_reduction"]) | {"dagger": paper["dagger_reduction"]}
    rows = [["Batch", "Mean miss, training", "Mean miss, unseen", "Reduction", "Paper", "Cloning loss", "CPU"]]
    for stage in ("cloned", *claims, OPTIMISERS[2]):
        method = results["methods"][stage]
        ours = " / ".join(map(_percent, method["unseen"]["reduction"]))
        theirs = " / ".join(f"{share:.0%}" for share in claims.get(stage, ())) or NOT_IN_PAPER
        misses = [_mean_miss(method[starts]) for starts in ("training", "unseen")]
        rows.append([TITLES[stage], *misses, *(["", ""] if stage == "cloned" else [ours, theirs]), *_costs(method)])
    return _markdown(rows)


def _single_table(results: Summary) -> str:
    paper, cloned = results["paper"], results["methods"]["cloned"]
    rows = [
        ["One trajectory", "Miss", "Paper", "Cloning loss", "CPU"],
        [TITLES["cloned"], _mean_miss(cloned["nominal"]), _miss(*paper["single_before"]), *_costs(cloned)],
    ]
    for name in OPTIMISERS:
        method = results["methods"][f"{name}-single"]
        theirs = _miss(*paper["single_after"]) if name in OPTIMISERS[:2] else NOT_IN_PAPER
        rows.append([TITLES[name], _mean_miss(method["nominal"]), theirs, *_costs(method)])
    return _markdown(rows)


def study_text(results: Summary) -> str:
    """From what results.json holds."""
    methods, examples = results["methods"], results["examples"]
    cloned, expert = methods["cloned"], methods["dagger"]["expert"]
    parts = [
        f"# The paper's {results['problem']}, at scale {results['scale']:g} with seed {results['seed']}",
        f"Cloned from {examples['trajectories']:,} trajectories for {cloned['settings']['epochs']} epochs. Misses are "
        f"at t*, with commands held, from\n{cloned['training']['flights']} of the training starts and from "
        f"{cloned['unseen']['flights']} unseen starts. Reductions are of the unseen mean miss, position / velocity.",
        _batch_table(results),
        _single_table(results),
        f"DAgger: {expert['solves']:,} solves, of which {expert['failed']:,} failed, {expert['rejected']:,} were "
        f"rejected and {expert['added']:,} were added.",
    ]
    if "extra_propellant_kg" in cloned["unseen"]:
        each = [f"{title} {number(methods[k]['unseen']['extra_propellant_kg'], 2)} kg" for k, title in TITLES.items()]
        parts.append(f"Mean propellant over the optimum, unseen: {', '.join(each)}.")
    return "\n\n".join(parts)
