"""A supersonic aircraft's least time to climb to 15 km and Mach 1 (after Bryson, Desai and Hoffman)."""

from gcnet.core.modelling import AtLeast, AtMost, Between, Model, Normal, cos, exp, sin, tanh

G, AREA, CEILING, SPEED = 9.81, 49.24, 15e3, 295.0


def rates(s, u, p):
    thin, mach = exp(-s.h / 8_400), s.v / (340 - 45 * tanh(s.h / 7_500))
    slope = 4.44 - tanh((mach - 1) / 0.06) ** 2
    drag = 0.013 + 0.0144 * (1 + tanh((mach - 0.98) / 0.06))
    drag = drag + (0.54 + 0.15 * (1 + tanh((mach - 0.9) / 0.06))) * slope * u.alpha**2
    pressure, thrust = 0.5 * p.density * thin * s.v**2 * AREA, p.thrust * thin**0.75 * (1 + 0.55 * mach)
    return {
        "h": s.v * sin(s.path),
        "v": (thrust * cos(u.alpha) - pressure * drag) / s.mass - G * sin(s.path),
        "path": ((thrust * sin(u.alpha) + pressure * slope * u.alpha) / s.mass - G * cos(s.path)) / s.v,
        "mass": -thrust / (1_600 * G),
    }


model = Model(
    states={"h": "m", "v": "m/s", "path": "rad", "mass": "kg"},
    controls={"alpha": Between("-8 deg", "8 deg")},
    parameters={"thrust": Normal("130 kN", "2 %"), "density": Normal("1.225 kg/m^3", "2 %")},
    rates=rates,
    starts={
        "h": Between("250 m", "350 m"),
        "v": Normal("150 m/s", "3 m/s"),
        "path": Normal("0 deg", "1 deg"),
        "mass": Normal("19030 kg", "200 kg"),
    },
    ends_when=lambda s: s.h + s.v**2 / (2 * G) >= CEILING + SPEED**2 / (2 * G),
    within="400 s",
    cost="time",
    at_end={"height": AtMost(lambda s: abs(s.h - CEILING), "100 m"), "level": AtMost(lambda s: abs(s.path), "2 deg")},
    along={"clearance": AtLeast(lambda s: s.h, "100 m")},
    period="0.5 s",
    gain_error="3 %",
    noise={"h": "3 m", "v": "0.5 m/s", "path": "0.1 deg"},
)
