"""Two satellites at 400 km meet with no thrust, by turning drag plates (Leonard, Hollister and Bergmann)."""

from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal, norm

N = 1.13e-3  # rad/s


def rates(s, u, p):
    """Hill's equations, with x outward and y along the orbit."""
    return {"x y": s["vx vy"], "vx": 3 * N**2 * s.x + 2 * N * s.vy, "vy": -2 * N * s.vx + p.drag * u.plates}


def starts(draw):
    mean, swing, rise = draw.normal(0, 15), draw.normal(0, 30), draw.normal(0, 30)
    return {
        "x y": [mean + swing, draw.uniform("-3 km", "-1 km") + 2 * rise],
        "vx vy": [N * rise, -1.5 * N * mean - 2 * N * swing],
    }


model = Model(
    states={"x y": "m", "vx vy": "m/s"},
    controls={"plates": Between(-1, 1)},
    parameters={"drag": Normal("2e-5 m/s^2", "15 %")},
    rates=rates,
    starts=starts,
    duration="8 h",
    cost=Cost("plate_use", "s", lambda u: u.plates**2),
    at_end={"range": AtMost(lambda s: norm(s.x, s.y), "20 m"), "speed": AtMost(lambda s: norm(s.vx, s.vy), "2 cm/s")},
    period="60 s",
    noise={"x y": "0.5 m", "vx vy": "0.5 mm/s"},
)
