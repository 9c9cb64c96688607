"""A telescope turns by reaction wheels, and keeps its boresight away from the Sun (after Kim and Mesbahi)."""

from gcnet.core.modelling import (
    AtLeast,
    AtMost,
    Between,
    Cost,
    Model,
    Normal,
    angle,
    cos,
    cross,
    norm,
    quaternion_rate,
    rotate,
    si,
    sin,
    vector,
)

SUN = vector(cos(si("50 deg")), sin(si("50 deg")), 0.18)


def rates(s, u, p):
    spin, inertia, torque = s["wx wy wz"], p["Jx Jy Jz"], u["tx ty tz"]
    return {
        "qw qx qy qz": quaternion_rate(s["qw qx qy qz"], spin),
        "wx wy wz": (torque - cross(spin, inertia * spin + s["hx hy hz"])) / inertia,
        "hx hy hz": -torque,
    }


def starts(draw):
    half = draw.uniform("90 deg", "110 deg") / 2
    attitude = vector(cos(half), draw.uniform(-0.05, 0.05, 2), sin(half))
    return {"qw qx qy qz": attitude / norm(attitude), "wx wy wz": [0, 0, 0], "hx hy hz": draw.uniform(-0.1, 0.1, 3)}


model = Model(
    states={"qw qx qy qz": "", "wx wy wz": "rad/s", "hx hy hz": "N m s"},
    controls={"tx ty tz": Between("-0.05 N m", "0.05 N m")},
    parameters={"Jx": Normal("10 kg m^2", "3 %"), "Jy": Normal("12 kg m^2", "3 %"), "Jz": Normal("8 kg m^2", "3 %")},
    rates=rates,
    starts=starts,
    duration="90 s",
    cost=Cost("effort", "N^2 m^2 s", lambda u: u.tx**2 + u.ty**2 + u.tz**2),
    at_end={
        "pointing": AtMost(lambda s: 2 * norm(s["qx qy qz"]), si("0.2 deg")),
        "rate": AtMost(lambda s: norm(s["wx wy wz"]), "0.02 deg/s"),
    },
    along={
        "sun": AtLeast(lambda s: angle(rotate(s["qw qx qy qz"], vector(1, 0, 0)), SUN), "25 deg"),
        "momentum": AtMost(lambda s: norm(s["hx hy hz"]), "0.8 N m s"),
    },
    period="0.25 s",
    gain_error="2 %",
    noise={"qw qx qy qz": 5e-5, "wx wy wz": "0.001 deg/s"},
)
