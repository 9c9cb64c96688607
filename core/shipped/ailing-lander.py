"""A Mars lander with four fixed engines, of which one may weaken in flight. Its load is off centre, and gusts blow."""

from math import radians

from gcnet.core.modelling import (
    AtMost,
    Between,
    Cost,
    Disturbance,
    Drift,
    Fault,
    Gain,
    Model,
    Normal,
    angle,
    cross,
    norm,
    quaternion_rate,
    rotate,
    tan,
    vector,
)

UP = vector(0, 0, 1)
GYRATION = vector(1.0, 1.0, 1.6)  # m², the inertia over the mass


def rates(s, u, p):
    """`u` is what the engines really give. The quaternion turns the body's axes into the site's."""
    attitude, spin, thrust = s["qw qx qy qz"], s["wx wy wz"], sum(u)
    steering = p.arm * vector(u.T2 - u.T4, u.T3 - u.T1, 0)
    imbalance = cross(thrust * UP, vector(p.centre_x, p.centre_y, 0))
    return {
        "x y z": s["vx vy vz"],
        "vx vy vz": rotate(attitude, UP) * thrust / s.mass - p.gravity * UP,
        "qw qx qy qz": quaternion_rate(attitude, spin),
        "wx wy wz": ((steering + imbalance) / s.mass - cross(spin, GYRATION * spin)) / GYRATION,
        "mass": -thrust / p.exhaust_speed,
    }


def starts(draw):
    attitude = vector(1, tan(draw.uniform("-10 deg", "10 deg", 3) / 2))
    return {
        "x y z": draw.uniform([0, -1000, 2300], [2000, 1000, 2400]),
        "vx vy vz": draw.uniform([-70, -30, -90], [-10, 30, -70]),
        "qw qx qy qz": attitude / norm(attitude),
        "wx wy wz": vector(draw.uniform("-2 deg/s", "2 deg/s", 2), 0),
        "mass": draw.uniform("1900 kg", "2100 kg"),
    }


def tilt(s):
    return angle(rotate(s["qw qx qy qz"], UP), UP)


model = Model(
    frame="the site's, with z up",
    states={"x y z": "m", "vx vy vz": "m/s", "qw qx qy qz": "", "wx wy wz": "rad/s", "mass": "kg"},
    controls={"T1 T2 T3 T4": Between("1000 N", "4000 N")},  # on the body's +x, +y, −x and −y
    parameters={
        "gravity": "3.7114 m/s^2",
        "exhaust_speed": "2060 m/s",
        "arm": "1.5 m",
        "centre_x centre_y": Normal("0 cm", "3 cm"),  # of mass
    },
    rates=rates,
    starts=starts,
    ends_when=lambda s: s.z <= 0,
    within="80 s",
    cost=Cost("propellant", "kg", lambda u, p: sum(u) / p.exhaust_speed),
    at_end={
        "position": AtMost(lambda s: norm(s["x y z"]), "5 m"),
        "velocity": AtMost(lambda s: norm(s.vx, s.vy, s.vz + 1), "0.75 m/s"),
        "arrival_tilt": AtMost(tilt, "6 deg"),
        "arrival_spin": AtMost(lambda s: norm(s["wx wy wz"]), "5 deg/s"),
    },
    along={
        "tilt": AtMost(tilt, "60 deg"),
        "spin": AtMost(lambda s: norm(s["wx wy wz"]), "30 deg/s"),
        "glide_slope": AtMost(lambda s: norm(s.x, s.y) - s.z / tan(radians(10)), "5 m"),
    },
    period="0.1 s",
    errors=[
        Gain("2 %"),
        Gain(Fault(Between("-35 %", "0 %"), probability="50 %", within="40 s")),  # strikes one engine
        Disturbance(Drift("0.1 m/s^2", "3 s")),
    ],
    noise={"x y z": "0.2 m", "vx vy vz": "0.03 m/s", "qw qx qy qz": 0.001, "wx wy wz": "0.001 rad/s"},
)
