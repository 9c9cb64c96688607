"""The landing burn of a small reusable stage in a plane, steered by one gimballed engine (after Szmuk and Açıkmeşe)."""

from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal, cos, norm, sin

ARM, GYRATION, DRAG_AREA, EXHAUST_SPEED = 4.0, 12.0, 1.2, 3_400.0


def rates(s, u, p):
    drag = 0.5 * 1.2 * DRAG_AREA * norm(s.vx - p.wind, s.vz) / s.mass
    return {
        "x z": s["vx vz"],
        "vx": u.thrust * sin(s.pitch + u.gimbal) / s.mass - drag * (s.vx - p.wind),
        "vz": u.thrust * cos(s.pitch + u.gimbal) / s.mass - drag * s.vz - 9.81,
        "pitch": s.spin,
        "spin": -ARM * u.thrust * sin(u.gimbal + p.misalignment) / (GYRATION * s.mass),
        "mass": -u.thrust / EXHAUST_SPEED,
    }


model = Model(
    states={"x z": "m", "vx vz": "m/s", "pitch": "rad", "spin": "rad/s", "mass": "kg"},
    controls={"thrust": Between("16 kN", "45 kN"), "gimbal": Between("-5 deg", "5 deg")},
    parameters={"wind": Normal("0 m/s", "4 m/s"), "misalignment": Normal("0 deg", "0.1 deg")},
    rates=rates,
    starts={
        "x": Between("50 m", "250 m"),
        "z": Between("1000 m", "1100 m"),
        "vx": Between("-25 m/s", "-10 m/s"),
        "vz": Between("-85 m/s", "-75 m/s"),
        "pitch": Normal("8 deg", "2 deg"),
        "spin": Normal("0 deg/s", "0.5 deg/s"),
        "mass": Normal("3000 kg", "30 kg"),
    },
    ends_when=lambda s: s.z <= 0,
    within="50 s",
    cost=Cost("propellant", "kg", lambda u: u.thrust / EXHAUST_SPEED),
    at_end={
        "miss": AtMost(lambda s: abs(s.x), "5 m"),
        "sink": AtMost(lambda s: -s.vz, "2 m/s"),
        "drift": AtMost(lambda s: abs(s.vx), "0.5 m/s"),
        "lean": AtMost(lambda s: abs(s.pitch), "3 deg"),
    },
    along={"tilt": AtMost(lambda s: abs(s.pitch), "25 deg")},
    period="0.1 s",
    latency="0.1 s",
    gain_error="2 %",
    noise={"x z": "0.1 m", "vx vz": "0.03 m/s", "pitch": "0.05 deg", "spin": "0.05 deg/s"},
)
