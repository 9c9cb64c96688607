"""A winch lowers a load of uncertain mass onto a deck, and a side thruster centres it against the wind."""

from gcnet.core.modelling import AtLeast, AtMost, Between, Cost, Model, Normal, norm, tanh


def rates(s, u, p):
    return {
        "x z": s["vx vz"],
        "vx": u.side / p.mass + p.drag * tanh(p.wind - s.vx),
        "vz": u.lift / p.mass - 9.81,
    }


def starts(draw):
    return {"x": draw.uniform("0.5 m", "2 m"), "z": draw.normal("5 m", "0.2 m"), "vx vz": draw.uniform(-0.2, 0.2, 2)}


model = Model(
    frame="the deck's: x along it, z up",
    states={"x z": "m", "vx vz": "m/s"},
    controls={"side": Between("-30 N", "30 N"), "lift": Between("120 N", "280 N")},
    parameters={"mass": Normal("20 kg", "1 %"), "wind": Between("-1 m/s", "1 m/s"), "drag": "0.05 m/s^2"},
    rates=rates,
    starts=starts,
    ends_when=lambda s: s.z <= 0,
    within="12 s",
    cost=Cost("impulse", "N s", lambda u: u.lift + u.side**2 / 30),
    at_end={
        "offset": AtMost(lambda s: abs(s.x), "40 cm"),
        "speed": AtMost(lambda s: norm(s.vx, s.vz + 0.4), "0.5 m/s"),
    },
    along={"sink": AtLeast(lambda s: s.vz, "-2.5 m/s")},
    period="0.1 s",
    gain_error="1 %",
    noise={"x z": "5 mm", "vx vz": "5 mm/s"},
    bias={"x": "1 cm"},
    latency="0.1 s",
    lag="0.05 s",
)
