"""An ideal sail goes from the Earth's orbit to that of Mars (Zhukov and Lebedev), with the least dose on its film."""

from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal, cos, norm, sin

MU, AU = 1.32712e20, 1.495979e11
MARS = 1.524 * AU


def rates(s, u, p):
    push = p.characteristic * (AU / s.r) ** 2 * cos(u.cone) ** 2
    return {
        "r": s.outward,
        "outward": s.along**2 / s.r - MU / s.r**2 + push * cos(u.cone),
        "along": -s.outward * s.along / s.r + push * sin(u.cone),
    }


model = Model(
    states={"r": "m", "outward along": "m/s"},
    controls={"cone": Between("-90 deg", "90 deg")},
    parameters={"characteristic": Normal("1 mm/s^2", "2 %")},
    rates=rates,
    starts={"r": Normal(AU, 0.003 * AU), "outward": Normal("0 m/s", "100 m/s"), "along": Normal("29785 m/s", "50 m/s")},
    duration="500 day",
    cost=Cost("dose", "s", lambda s, u: cos(u.cone) * (AU / s.r) ** 2),
    at_end={
        "radius": AtMost(lambda s: abs(s.r - MARS), "200000 km"),
        "velocity": AtMost(lambda s: norm(s.outward, s.along - (MU / MARS) ** 0.5), "50 m/s"),
    },
    period="1 day",
    gain_error="0.5 %",
    noise={"r": "500 km", "outward along": "0.5 m/s"},
)
