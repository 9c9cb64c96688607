"""Optimal-control problems of well-known kinds, stated as a user would, with no care for the solver."""

import math
from pathlib import Path
from typing import NamedTuple

from gcnet.core.mission.file import load_model


class Problem(NamedTuple):
    """`optimum` is from a closed form, or as recalled of the source named. Without one, any flight will do."""

    optimum: float | None
    arguments: str
    preamble: str = ""


PUCK = 'states={"x y": "m", "vx vy": "m/s"}, rates=lambda s, u: [s.vx, s.vy, u.ax, u.ay],'
CART = 'states={"x": "m", "v": "m/s"}, rates=lambda s, u: [s.v, u.a],'
POLAR = """states={"r vr vt": ""}, starts={"r vt": 1, "vr": 0},
    rates=lambda s, u: [s.vr, s.vt**2 / s.r - 1 / s.r**2 + PUSH * sin(u.a), -s.vr * s.vt / s.r + PUSH * cos(u.a)],"""

PROBLEMS = {
    # Half a cycloid of radius 1 m, with a thousand times the time that it needs.
    "cycloid": Problem(
        math.pi / math.sqrt(9.81),
        """states={"x depth": "m", "v": "m/s"}, controls={"a": Between(0, 3)}, starts={"x depth v": 0},
        rates=lambda s, u: [s.v * sin(u.a), s.v * cos(u.a), 9.81 * cos(u.a)], cost="time", period=0.01,
        ends_when=lambda s: s.x >= pi, within=1000, at_end={"depth": AtMost(lambda s: abs(s.depth - 2), 1e-4)}""",
    ),
    # Bryson and Ho, 2.7. The heading passes through the bound of its range.
    "zermelo": Problem(
        5.458,
        """states={"x y": ""}, controls={"a": Between(-3.14, 3.14)}, starts={"x": 3.66, "y": -1.86},
        rates=lambda s, u: [cos(u.a) - s.y, sin(u.a)], cost="time", period=0.02,
        ends_when=lambda s: norm(s.x, s.y) <= 1e-3, within=500""",
    ),
    # Dubins: the goal is straight behind, so neither way round is the better. An arc and its tangent.
    "u_turn": Problem(
        math.pi + 2 * math.atan(1 / 4) + 4 - 0.01,
        """states={"x y": "m", "heading": "rad"}, controls={"turn": Between(-1, 1)}, starts={"x y heading": 0},
        rates=lambda s, u: [cos(s.heading), sin(s.heading), u.turn], cost="time", period=0.05,
        ends_when=lambda s: norm(s.x + 4, s.y) <= 0.01, within=300""",
    ),
    # Rao and Mease (2000), by their limit of a long time.
    "cubic_regulator": Problem(
        6.7241,
        """states={"x": ""}, controls={"a": Between(-50, 50)}, rates=lambda s, u: [u.a - s.x**3], starts={"x": 1},
        duration=500, cost=Cost("quadratic", "", lambda s, u: s.x**2 + u.a**2), period=0.05,
        at_end={"end": AtMost(lambda s: abs(s.x - 1.5), 1e-5)}""",
    ),
    # Bilimoria and Wie (1993): the quickest half turn is not about a fixed axis, which takes 3.545 s.
    "half_turn": Problem(
        3.2431,
        """states={"qw qx qy qz": "", "wx wy wz": "rad/s"}, controls={"a b c": Between(-1, 1)},
        rates=lambda s, u: [*quaternion_rate(s["qw qx qy qz"], s["wx wy wz"]), *u], cost="time", period=0.02,
        starts={"qw": 1, "qx qy qz wx wy wz": 0}, ends_when=lambda s: s.qw <= 0, within=30,
        at_end={"axis": AtMost(lambda s: norm(s.qx, s.qy), 1e-4),
        "rest": AtMost(lambda s: norm(s["wx wy wz"]), 1e-4)}""",
    ),
    # Betts, Practical Methods, gives this local optimum. There is a cheaper one.
    "free_flyer": Problem(
        7.9101,
        """states={"x y a vx vy w": ""}, controls={"f g": Between(-1, 1)}, duration=12, period=0.05,
        rates=lambda s, u: [s.vx, s.vy, s.w, (u.f + u.g) * cos(s.a), (u.f + u.g) * sin(s.a), 0.2 * (u.f - u.g)],
        starts={"x y": -10, "a": pi / 2, "vx vy w": 0}, cost=Cost("fuel", "", lambda u: abs(u.f) + abs(u.g)),
        at_end={"rest": AtMost(lambda s: norm(s["x y a vx vy w"]), 1e-4)}""",
    ),
    # COPS 3.0, problem 14: a singular arc, and a cost on the final state alone.
    "catalyst": Problem(
        -0.048055,
        """states={"a b": ""}, controls={"mix": Between(0, 1)}, starts={"a": 1, "b": 0}, duration=1, period=0.01,
        rates=lambda s, u: [u.mix * (10 * s.b - s.a), u.mix * (s.a - 10 * s.b) - (1 - u.mix) * s.b],
        cost=Cost("rest", "", at_end=lambda s: s.a + s.b - 1), at_end={"any": AtMost(lambda s: s.a, 2)}""",
    ),
    # Edelbaum's limit of a slow spiral, here of 29 revolutions: the difference of the circular speeds.
    "spiral": Problem(
        (1 - 2**-0.5) / 1e-3,
        POLAR
        + """controls={"a": Between(0, 2 * pi)}, cost="time", period=0.1, within=2000,
        ends_when=lambda s: (s.vr**2 + s.vt**2) / 2 - 1 / s.r >= -1 / 4,
        at_end={"round": AtMost(lambda s: norm(s.r * s.vt**2 - 1, s.r * s.vt * s.vr), 0.01)}""",
        "PUSH = 1e-3",
    ),
    # The same in Cartesian axes, of 15 revolutions.
    "cartesian_spiral": Problem(
        (1 - 2**-0.5) / 2e-3,
        """states={"x y": "m", "vx vy": "m/s"}, controls={"ax ay": Ball(2e-3)}, starts={"x vy": 1, "y vx": 0},
        rates=lambda s, u: [s.vx, s.vy, *(u["ax ay"] - s["x y"] / norm(s.x, s.y) ** 3)], cost="time", period=0.1,
        ends_when=lambda s: (s.vx**2 + s.vy**2) / 2 - 1 / norm(s.x, s.y) >= -1 / 4, within=1000""",
    ),
    # Push, coast and brake, with the time allowed far too long.
    "bang_bang": Problem(
        2 + 8 / 2,
        CART
        + """controls={"a": Between(-1, 1)}, starts={"x": 8, "v": 0}, cost="time", period=0.05, within=1e4,
        ends_when=lambda s: s.x <= 0, at_end={"rest": Within(lambda s: s.v, -1e-3, 1e-3)},
        along={"speed": AtMost(lambda s: abs(s.v), 2)}""",
    ),
    # A speed limit of 1 m/s in the last 2 m: speed up to √6.5, brake to 1, and coast.
    "gate": Problem(
        2 * math.sqrt(6.5) - 1 + 2,
        CART
        + """controls={"a": Between(-1, 1)}, starts={"x": 8, "v": 0}, cost="time", period=0.05, within=60,
        ends_when=lambda s: s.x <= 0, along={"slow": AtLeast(lambda s: s.v, -1, when=lambda s: s.x < 2)}""",
    ),
    # It must be there after 6 s and stay: 12 d² / t³.
    "stay": Problem(
        12 * 4**2 / 6**3,
        CART
        + """controls={"a": Between(-2, 2)}, starts={"x": 4, "v": 0}, duration=10, period=0.05,
        cost=Cost("effort", "", lambda u: u.a**2), at_end={"rest": AtMost(lambda s: abs(s.v), 0.1)},
        along={"there": AtMost(lambda s: norm(s.x, s.v), 1e-3, when=lambda t: t > 6)}""",
    ),
    # A miss has a price with a corner, which is steep enough to be met: 3 d² / t³.
    "priced_miss": Problem(
        3 * 4**2 / 5**3,
        CART
        + """controls={"a": Between(-2, 2)}, starts={"x": 4, "v": 0}, duration=5, period=0.05,
        cost=Cost("sum", "", lambda u: u.a**2, at_end=lambda s: abs(s.x)),
        at_end={"slow": AtMost(lambda s: abs(s.v), 9)}""",
    ),
    # Two tangents and an arc, at a constant speed, round a post on the straight line.
    "post": Problem(
        2 * math.sqrt(21) + 4 * math.asin(0.4) - 0.01,
        """states={"x y": "m"}, controls={"a": Between(0, 2 * pi)}, starts={"x": -5, "y": 0}, cost="time", period=0.05,
        rates=lambda s, u: [cos(u.a), sin(u.a)], ends_when=lambda s: norm(s.x - 5, s.y) <= 0.01, within=100,
        along={"post": AtLeast(lambda s: norm(s.x, s.y), 2)}""",
    ),
    # The drag rises at a corner of its table, where the flight stays: 1.5 s to 3 m/s, and the rest at that speed.
    "drag_rise": Problem(
        1.5 + (30 - 2.25) / 3,
        """states={"x": "m", "v": "m/s"}, controls={"a": Between(-2, 2)}, starts={"x v": 0}, cost="time", period=0.05,
        rates=lambda s, u: [s.v, u.a - interp(s.v, [0, 2.99, 3.005, 4], [0, 0, 3, 6])],
        ends_when=lambda s: s.x >= 30, within=100""",
    ),
    "swing_up": Problem(
        None,
        """states={"a": "rad", "w": "rad/s"}, controls={"torque": Between(-0.25, 0.25)}, starts={"a w": 0},
        rates=lambda s, u: [s.w, u.torque - sin(s.a)], duration=25, cost=Cost("effort", "", lambda u: u.torque**2),
        at_end={"up": AtMost(lambda s: norm(sin(s.a), cos(s.a) + 1), 0.01), "rest": AtMost(lambda s: abs(s.w), 0.01)},
        period=0.05""",
    ),
    "cart_pole": Problem(
        None,
        """states={"x": "m", "a": "rad", "v": "m/s", "w": "rad/s"}, controls={"f": Between(-20, 20)}, rates=rates,
        starts={"x a v w": 0}, duration=2, cost=Cost("effort", "", lambda u: u.f**2), period=0.01,
        at_end={"up": AtMost(lambda s: norm(s.x - 1, s.a - pi, s.v, s.w), 1e-4)},
        along={"rail": Within(lambda s: s.x, -2, 2)}""",
        """def rates(s, u):
    S, C = sin(s.a), cos(s.a)
    push, mass = u.f + 0.15 * S * s.w**2, 1 + 0.3 * S**2
    return [s.v, s.w, (push + 0.3 * 9.81 * C * S) / mass, -(push * C + 1.3 * 9.81 * S) / (0.5 * mass)]""",
    ),
    "aerocapture": Problem(
        None,
        """states={"h": "m", "v": "m/s", "slope": "rad"}, controls={"lift": Between(-1, 1)}, rates=rates, period=1,
        starts={"h": 125e3, "v": 5700, "slope": "-10.5 deg"}, ends_when=lambda s: s.h >= 126e3, within=3000,
        cost=Cost("correction", "m/s", at_end=correction), along={"load": AtMost(drag, 35)},
        at_end={"captured": AtMost(lambda s: s.v, 4500)}""",
        """R, MU = 3396e3, 4.283e13
def drag(s):
    return 0.01 * exp(-s.h / 9500) * s.v**2 / 65
def rates(s, u):
    r = R + s.h
    turn = 0.33 * drag(s) * u.lift + (s.v**2 / r - MU / r**2) * cos(s.slope)
    return [s.v * sin(s.slope), -drag(s) - MU / r**2 * sin(s.slope), turn / s.v]
def correction(s):
    r, wanted = R + s.h, R + 500e3
    energy, spin = s.v**2 / 2 - MU / r, r * s.v * cos(s.slope)
    low = (MU - sqrt(MU**2 + 2 * energy * spin**2)) / spin  # the speed at apoapsis
    return abs(sqrt(MU / wanted) - low) + 2e3 * abs(low * wanted / spin - 1)""",
    ),
    "climb": Problem(
        None,
        """states={"h": "m", "v": "m/s", "slope": "rad", "m": "kg"}, controls={"alpha": Between("-8 deg", "8 deg")},
        rates=rates, starts={"h": 100, "v": 136, "slope": 0, "m": 19000}, cost="time", period=1,
        ends_when=lambda s: s.h >= 18e3, within=3000, along={"ground": AtLeast(lambda s: s.h, 50)},
        at_end={"speed": AtMost(lambda s: abs(s.v - 295), 1), "level": AtMost(lambda s: abs(s.slope), "0.1 deg")}""",
        """def rates(s, u):
    density, mach = exp(-s.h / 8000), s.v / maximum(340 - 0.0041 * s.h, 295)
    table = lambda *values: interp(mach, [0, 0.8, 0.9, 1.0, 1.2, 1.8], values)
    slope, force = table(3.44, 3.44, 3.58, 4.44, 3.44, 2.44), 30.2 * density * s.v**2
    induced = table(0.54, 0.54, 0.75, 0.79, 0.78, 0.93) * slope * u.alpha**2
    drag = force * (table(0.013, 0.013, 0.014, 0.031, 0.041, 0.035) + induced)
    thrust = 125e3 * density**0.8 * (1 + 0.45 * mach**2)
    turn = (thrust * sin(u.alpha) + force * slope * u.alpha) / s.m - 9.81 * cos(s.slope)
    gain = (thrust * cos(u.alpha) - drag) / s.m - 9.81 * sin(s.slope)
    return [s.v * sin(s.slope), gain, turn / s.v, -thrust / 15700]""",
    ),
    "maze": Problem(
        None,
        PUCK
        + """controls={"ax ay": Between(-3, 3)}, starts={"x y vx vy": 0}, duration=12, period=0.05,
        cost=Cost("effort", "", lambda u: u.ax**2 + u.ay**2),
        at_end={"there": AtMost(lambda s: norm(s.x - 12, s.y), 0.01), "rest": AtMost(lambda s: norm(s.vx, s.vy), 0.01)},
        along={"box": AtLeast(lambda s: maximum(abs(s.x - 4) - 1, abs(s.y) - 2), 0),
        "post": AtLeast(lambda s: norm(s.x - 8, s.y - 1), 1.5)}""",
    ),
    # Two stages, with a jump of thrust between them.
    "staging": Problem(
        None,
        """states={"h": "m", "vr vt": "m/s"}, controls={"pitch": Between("-90 deg", "90 deg")}, rates=rates, period=1,
        starts={"h vt": 0, "vr": 1}, ends_when=lambda s: s.vt >= 7780, within=700, cost="time",
        at_end={"height": AtMost(lambda s: abs(s.h - 2e5), 100), "level": AtMost(lambda s: abs(s.vr), 1)},
        along={"ground": AtLeast(lambda s: s.h, 0)}""",
        """def rates(s, u, t):
    r, push = 6378e3 + s.h, where(t < 150, 2900 / (215 - minimum(t, 150)), 3400 / (720 - t))
    return [s.vr, push * sin(u.pitch) + s.vt**2 / r - 3.986e14 / r**2, push * cos(u.pitch) - s.vr * s.vt / r]""",
    ),
}


def classic(name, changes=None):
    _, arguments, preamble = PROBLEMS[name]
    for old, new in (changes or {}).items():
        assert old in arguments
        arguments = arguments.replace(old, new)
    source = f"from math import pi\nfrom gcnet.core.modelling import *\n{preamble}\nmodel = Model({arguments})"
    return load_model(Path(f"{name}.py"), source)
