"""The direct solver with no guess, on problems whose optimum is known. tests/benchmarks has the longer ones."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.classic_problems import PROBLEMS, classic

from gcnet import ground, sim
from gcnet.cli.run_summary import solution_summary
from gcnet.ground.teachers.direct.search import Search
from gcnet.ground.teachers.direct.solving import NoFlightError
from gcnet.report.run_text import solution_text
from gcnet.sim.files.tables import write_reference


@pytest.mark.parametrize("name", ["post", "cubic_regulator", "gate", "priced_miss", "bang_bang"])
def test_it_finds_the_known_optimum(name):
    shorter = {"duration=500": "duration=60"} if name == "cubic_regulator" else {}
    assert ground.solve(classic(name, shorter)).cost == pytest.approx(PROBLEMS[name].optimum, rel=2e-3)


def flown(rates, table, states):
    """Each row's command is held until the next row, from the first state alone."""
    path = [table[0, 1 : 1 + states]]
    for row, end in zip(table[:-1], table[1:, 0], strict=True):
        path.append(solve_ivp(rates, (row[0], end), path[-1], args=(row[-1],), rtol=1e-10, atol=1e-12).y[:, -1])
    return np.array(path)


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("cycloid", lambda _, s, a: [s[2] * math.sin(a), s[2] * math.cos(a), 9.81 * math.cos(a)]),
        ("zermelo", lambda _, s, a: [math.cos(a) - s[1], math.sin(a)]),
    ],
)
def test_the_commands_of_the_table_fly_the_path_beside_them(name, rates, tmp_path):
    reference = ground.solve(classic(name))
    write_reference(reference, tmp_path / "flight.csv", None, "3.0")
    table, states = np.loadtxt(tmp_path / "flight.csv", delimiter=",", skiprows=1), reference.states.shape[1]
    assert flown(rates, table, states) == pytest.approx(table[:, 1:-1], abs=1e-6)
    assert table[-1, 0] == pytest.approx(PROBLEMS[name].optimum, rel=1e-3) and np.abs(table[:, -1]).max() <= 3.14
    assert "first guesses agree" in solution_text(solution_summary(reference))


ROUND_THE_POST = {
    '"y": 0}': '"y": Between(-1.6, 2.4)}',
    "period=0.05": "period=0.05, baseline=lambda s: [where(s.x < 0, atan2(where(s.y > 0, 2.3, -2.3) - s.y, -s.x), "
    "atan2(-s.y, 5 - s.x))]",
    "Between(0, 2 * pi)": "Between(-1.5, 1.5)",
    "<= 0.01": "<= 0.1",
}


def test_a_flight_that_beats_its_optimum_leads_to_a_better_one():
    """The reference passes above the post, which is only a local optimum for a start well below."""
    reference = ground.solve(mission := classic("post", ROUND_THE_POST))
    optimum, law = ground.optimum_of(reference), sim.Baseline(mission)
    assert sim.verify(reference, law, flights=16, optimum=optimum.__call__).over_optimum.refuted
    verdict = sim.verify(reference, law, flights=16, optimum=optimum)
    assert not verdict.over_optimum.refuted and 0 < verdict.over_optimum.mean < 0.03


def test_without_a_solution_the_baselines_flight_is_offered_and_not_called_optimal(monkeypatch):
    monkeypatch.setattr(Search, "attempt", lambda *_: None)
    with pytest.raises(NoFlightError) as failure:
        ground.solve(classic("post", ROUND_THE_POST))
    best = failure.value.best
    assert best.cost == pytest.approx(math.hypot(5, 1.9) + math.hypot(5, 2.3) - 0.1, rel=0.01)
    assert "No optimal flight" in solution_text(solution_summary(best)) and "meets every limit" in best.shortfall
    assert np.isnan(ground.optimum_of(best)(best.states[:1])[1]).all()
