import re

import pytest
from support.solver_missions import changed, with_source

from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.two_body import problem_of
from gcnet.core.reference.definition import Root
from gcnet.ground.teachers.indirect import multistart as search
from gcnet.ground.teachers.indirect import strategies
from gcnet.ground.teachers.indirect.diagnosis import GUESS, Weakest, explain
from gcnet.ground.teachers.indirect.guesses import Scales
from gcnet.ground.teachers.indirect.solving import solve

LOW = Root(3000.0, 575.0, 9e3, admissible=False)


@pytest.mark.slow
def test_the_thrust_that_a_failure_names_is_enough(monkeypatch):
    monkeypatch.setattr(strategies, "ROUNDS", {True: 1, False: 1})
    monkeypatch.setattr(search, "STEPS_A_ROUND", 4000)
    with pytest.raises(NoSolutionError, match="too little thrust or too little time") as failure:
        solve(changed("earth-mars", spacecraft={"thrust": 0.2}))
    named = float(re.search(r"thrust to ([\d.]+) N", str(failure.value))[1])
    assert 0.2 < named < 0.5
    assert solve(changed("earth-mars", spacecraft={"thrust": named})).final_mass < 603.94


@pytest.mark.parametrize(
    ("mission", "roots", "smooth", "words"),
    [
        (changed("landing", spacecraft={"thrust": 50.0}), [LOW], True, r"0\.64 times the craft's weight.*thrust to 82"),
        (changed("landing"), [LOW], True, r"below \[objective\] minimum_radius \(99 km\).* 9 km"),
        (changed("landing"), [], True, "smooth throttle"),
        (changed("landing"), [], False, "No first guess converged. A guess, which gcnet has not checked"),
        (changed("transfer", spacecraft={"acceleration": 1e-6}), [], False, r"not checked.*\d{3} revolutions"),
        (
            changed("earth-mars", objective={"time_of_flight": 1e6}),
            [],
            False,
            "too little time, since the change",
        ),
        (changed("transfer", objective={"revolutions": 3}), [Root(1e8, None, 2e11, False, 1)], False, "some make 1"),
        (with_source("landing", "def acceleration(r, v, m): return r / r[2]"), [], False, "not finite at the start"),
        (with_source("landing", "def acceleration(r, v, m): return [5, 0, 0]"), [], False, r"gives 5 m/s\^2"),
    ],
)
def test_each_cause_is_named(mission, roots, smooth, words):
    assert re.search(words, explain(Scales(problem_of(mission)), roots, None, smooth))


def test_a_start_that_a_new_rotation_rate_unbinds_is_pointed_out():
    """The start's 51.5 km/s are relative to the frame: with Earth's mean motion it has 47 km/s, and escapes at 23."""
    bound, unbound = (changed("transfer", dynamics={"rotation_rate": rate}) for rate in (1.3432e-7, 1.991e-7))
    assert "escape" not in explain(Scales(problem_of(bound)), [], None, False)
    assert re.search(
        r"starts at 4[67],\d{3} m/s .* escape speed", explain(Scales(problem_of(unbound)), [], None, False)
    )


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_a_mu_in_the_wrong_unit_is_pointed_out(factor):
    mission = changed("earth-venus", dynamics={"mu": 1.32712440018e20 * factor})
    text = explain(Scales(problem_of(mission)), [], Weakest(5.0, 1.0), False)
    assert "With 1.3271244e+11 km^3/s^2" in text and "unit of `mu`" in text and "thrust" not in text


def test_a_second_body_near_the_target_is_not_taken_for_a_wrong_unit():
    moon = "def acceleration(r, v, m):\n d = r - [-172.69e9, 176.96e9, 7.95e9]\n return -4.3e13 * d / (d @ d) ** 1.5"
    text = explain(Scales(problem_of(with_source("earth-mars", moon))), [], None, False)
    assert f"{GUESS} the target lies close to a second body" in text and "m, m/s and kg" not in text


def test_too_little_thrust_is_a_guess_unless_the_throttle_is_saturated():
    scales = Scales(problem_of(changed("earth-mars")))
    assert GUESS in explain(scales, [], Weakest(2.0, 0.3), False)
    assert GUESS not in explain(scales, [], Weakest(2.0, 0.97), False)
