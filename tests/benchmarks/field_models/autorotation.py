"""A light helicopter flares and lands with no engine (after Johnson's, and Lee, Bryson and Hindson's, point mass)."""

from gcnet.core.modelling import AtLeast, AtMost, Between, Cost, Model, Normal, cos, norm, sin, sqrt

AIR, RADIUS, DISC, INERTIA, PROFILE, FLAT_PLATE = 1.225, 5.37, 90.6, 1_822.0, 5.2e-5, 2.3


def rates(s, u, p):
    tip, drag = s.rotor * RADIUS, 0.5 * AIR * FLAT_PLATE * norm(s.forward, s.sink)
    thrust, hover = AIR * DISC * tip**2 * u.collective, 0.5 * tip**2 * u.collective
    induced = 1.15 * hover / sqrt(s.forward**2 + hover)
    power = thrust * (induced + s.forward * sin(s.tilt) - s.sink * cos(s.tilt)) + PROFILE * AIR * DISC * tip**3
    return {
        "x": s.forward,
        "h": -s.sink,
        "forward": (thrust * sin(s.tilt) - drag * s.forward) / p.mass,
        "sink": 9.81 - (thrust * cos(s.tilt) + drag * s.sink) / p.mass,
        "rotor": -power / (INERTIA * s.rotor),
        "tilt": u.cyclic,
    }


model = Model(
    states={"x h": "m", "forward sink": "m/s", "rotor": "rad/s", "tilt": "rad"},
    controls={"collective": Between(0.0005, 0.007), "cyclic": Between("-20 deg/s", "20 deg/s")},
    parameters={"mass": Normal("1360 kg", "2 %")},
    rates=rates,
    starts={
        "x": Between("-230 m", "-190 m"),
        "h": Between("55 m", "65 m"),
        "forward": Normal("25 m/s", "1 m/s"),
        "sink": Normal("8 m/s", "0.5 m/s"),
        "rotor": Normal("37 rad/s", "0.3 rad/s"),
        "tilt": Normal("3 deg", "1 deg"),
    },
    ends_when=lambda s: s.h <= 0,
    within="25 s",
    cost=Cost("stick", "rad^2/s", lambda u: u.cyclic**2),
    at_end={
        "spot": AtMost(lambda s: abs(s.x), "10 m"),
        "sink": AtMost(lambda s: s.sink, "1.5 m/s"),
        "run": AtMost(lambda s: abs(s.forward), "5 m/s"),
        "attitude": AtMost(lambda s: abs(s.tilt), "10 deg"),
    },
    along={"droop": AtLeast(lambda s: s.rotor, "26 rad/s"), "overspeed": AtMost(lambda s: s.rotor, "41 rad/s")},
    period="50 ms",
    gain_error="3 %",
    noise={"x h": "0.1 m", "forward sink": "0.05 m/s", "rotor": "0.05 rad/s", "tilt": "0.1 deg"},
)
