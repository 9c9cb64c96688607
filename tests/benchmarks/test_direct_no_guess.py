"""The direct solver with no guess on problems of well-known kinds, and beside plain CasADi with a good one."""

import time

import pytest
from benchmarks.peers import hand_started
from support.classic_problems import PROBLEMS, classic

from gcnet import ground

ALLOWED = {"cartesian_spiral": 0.02}  # over the optimum, instead of 0.5 %
CHEAPER = {"free_flyer": 0.03}  # under it


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


@pytest.mark.parametrize("name", PROBLEMS)
def test_with_no_guess(name, benchmark):
    reference, seconds = benchmark.pedantic(timed, (ground.solve, classic(name)), rounds=1)
    benchmark.extra_info.update(cost=reference.cost, cpu_s=seconds, agreeing=reference.agreeing)
    print(f"{name}: {reference.cost:.6g} in {seconds:.1f} s, {reference.agreeing} guesses agree")
    if (optimum := PROBLEMS[name].optimum) is not None:
        assert -CHEAPER.get(name, 0.005) < (reference.cost - optimum) / abs(optimum) < ALLOWED.get(name, 0.005)


def test_beside_a_hand_started_peer(benchmark, record_ratio):
    """gcnet's time includes its search from several guesses, its refinement and its replay. The peer solves once."""
    hand_started.solve(hand_started.STATEMENTS["cycloid"])  # loads IPOPT
    solving = (timed(ground.solve, classic(name)) for name in hand_started.STATEMENTS)
    ours = benchmark.pedantic(list, (solving,), rounds=1)
    peers = [timed(hand_started.solve, each) for each in hand_started.STATEMENTS.values()]
    for name, (reference, seconds), (cost, its_seconds) in zip(hand_started.STATEMENTS, ours, peers, strict=True):
        print(f"{name}: {reference.cost:.6g} in {seconds:.2f} s; by hand {cost:.6g} in {its_seconds:.2f} s")
        assert -0.02 < (reference.cost - cost) / abs(cost) < 0.005  # the peer's cart_pole is a dearer local optimum
    record_ratio("direct_time_over_hand_started", sum(s for _, s in ours) / sum(s for _, s in peers), at_most=20)
