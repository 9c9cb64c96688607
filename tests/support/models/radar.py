"""A puck that comes to rest at the origin. None of its sensors is a state: it has a radar, and an accelerometer."""

from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal, Sensor, atan2, dot, norm, vector

BEACON = vector(-2, 0)


def sight(s):
    return s["x y"] - BEACON


def turning(s):
    return (sight(s)[0] * s.vy - sight(s)[1] * s.vx) / dot(sight(s), sight(s))


model = Model(
    states={"x y": "m", "vx vy": "m/s"},
    controls={"fx fy": Between("-1 N", "1 N")},
    parameters={"mass": Normal("1 kg", "5 %")},
    rates=lambda s, u, p: [s.vx, s.vy, u.fx / p.mass, u.fy / p.mass],
    sensors={
        "range": Sensor(lambda s: norm(sight(s)), "m", noise="2 mm", bias=lambda s: 0.002 * norm(sight(s))),
        "bearing": Sensor(lambda s: atan2(s.y, sight(s)[0]), "rad", noise="1 mrad", bias="2 mrad"),
        "range_rate": Sensor(lambda s: dot(sight(s), s["vx vy"]) / norm(sight(s)), "m/s", noise="2 mm/s"),
        "bearing_rate": Sensor(turning, "rad/s", noise="1 mrad/s"),
        "ax ay": Sensor(lambda u, p: u["fx fy"] / p.mass, "m/s^2", noise="1 mm/s^2"),
    },
    starts={"x": Between("1 m", "3 m"), "y": Between("-2 m", "2 m"), "vx vy": Between("-0.2 m/s", "0.2 m/s")},
    duration="6 s",
    cost=Cost("effort", "N^2 s", lambda u: u.fx**2 + u.fy**2),
    at_end={
        "position": AtMost(lambda s: norm(s["x y"]), "0.1 m"),
        "velocity": AtMost(lambda s: norm(s["vx vy"]), "0.1 m/s"),
    },
    period="0.2 s",
)
