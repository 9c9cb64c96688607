"""A flat-plate glider stalls onto a wire by its elevator alone (Cory and Tedrake; Moore, Cory and Tedrake)."""

from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal, cos, dot, norm, sin, vector

AIR, WING, TAIL, BOOM, HINGE, INERTIA = 1.204, 0.0885, 0.0147, 0.27, 0.022, 0.0015


def normal(pitch):
    return vector(-sin(pitch), cos(pitch))


def rates(s, u, p):
    velocity, up, tail_up = s["vx vz"], normal(s.pitch), normal(s.pitch + s.elevator)
    at_tail = velocity - BOOM * s.spin * up - HINGE * (s.spin + u.servo) * tail_up
    wing = -AIR * WING * norm(velocity) * dot(velocity, up)
    tail = -AIR * TAIL * norm(at_tail) * dot(at_tail, tail_up)
    return {
        "x z": velocity,
        "vx vz": (wing * up + tail * tail_up) / p.mass - vector(0, 9.81),
        "pitch": s.spin,
        "spin": -tail * (BOOM * cos(s.elevator) + HINGE) / INERTIA,
        "elevator": u.servo,
    }


model = Model(
    states={"x z": "m", "vx vz": "m/s", "pitch elevator": "rad", "spin": "rad/s"},
    controls={"servo": Between("-13 rad/s", "13 rad/s")},
    parameters={"mass": Normal("0.082 kg", "1 %")},
    rates=rates,
    starts={
        "x": "-3.5 m",
        "z": Normal("0.1 m", "2 cm"),
        "vx": Between("6.7 m/s", "7.3 m/s"),
        "vz": Normal("0 m/s", "0.05 m/s"),
        "pitch elevator": Normal("0 deg", "1 deg"),
        "spin": 0,
    },
    ends_when=lambda s: s.x >= 0,
    within="1.5 s",
    cost=Cost("servo_effort", "rad^2/s", lambda u: u.servo**2),
    at_end={"height": AtMost(lambda s: abs(s.z), "6.5 cm"), "speed": AtMost(lambda s: norm(s["vx vz"]), "3.5 m/s")},
    along={"throw": AtMost(lambda s: abs(s.elevator), "55 deg")},
    period="10 ms",
    gain_error="3 %",
    noise={"x z": "1 mm", "vx vz": "2 cm/s", "pitch elevator": "0.2 deg", "spin": "0.05 rad/s"},
)
