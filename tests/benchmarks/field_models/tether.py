"""A satellite is let down on 10 km of tether by its tension alone, and left at rest (after Fujii and Ishijima)."""

from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal, cos, sin

N, LENGTH = 1.13e-3, 10e3


def rates(s, u, p):
    return {
        "length": s.speed,
        "swing": s.turn,
        "speed": s.length * ((s.turn + N) ** 2 + N**2 * (3 * cos(s.swing) ** 2 - 1)) - u.tension / p.mass,
        "turn": -2 * s.speed / s.length * (s.turn + N) - 3 * N**2 * sin(s.swing) * cos(s.swing),
    }


model = Model(
    states={"length": "m", "swing": "rad", "speed": "m/s", "turn": "rad/s"},
    controls={"tension": Between("0.02 N", "5 N")},
    parameters={"mass": Normal("50 kg", "1 %")},
    rates=rates,
    starts={"length": "500 m", "swing": Normal("0 deg", "3 deg"), "speed": Normal("2 m/s", "0.1 m/s"), "turn": 0},
    duration="3 h",
    cost=Cost("reel_wear", "m^2/s", lambda s: s.speed**2),
    at_end={
        "length": AtMost(lambda s: abs(s.length - LENGTH), "50 m"),
        "speed": AtMost(lambda s: abs(s.speed), "0.1 m/s"),
        "swing": AtMost(lambda s: abs(s.swing), "2 deg"),
        "turn": AtMost(lambda s: abs(s.turn), "0.004 deg/s"),
    },
    along={"widest_swing": AtMost(lambda s: abs(s.swing), "65 deg"), "reel": AtMost(lambda s: abs(s.speed), "8 m/s")},
    period="10 s",
    gain_error="3 %",
    noise={"length": "1 m", "speed": "5 mm/s", "swing": "0.1 deg", "turn": "0.0002 deg/s"},
)
