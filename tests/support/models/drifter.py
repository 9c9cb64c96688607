"""A mass of 1 kg that comes to rest at the origin, with a bound on its sideways force and on the rate of its lift."""

from gcnet.core.modelling import AtMost, Ball, Between, Cost, Model, norm

model = Model(
    states={"x y z": "m", "vx vy vz": "m/s"},
    controls={"Fx Fy": Ball("1 N"), "Fz": Between("-1 N", "1 N", rate="1 N/s")},
    rates=lambda s, u: [s["vx vy vz"], u.Fx, u.Fy, u.Fz],
    starts={"x y": Between("4.5 m", "5.2 m"), "z": Between("2 m", "3 m"), "vx vy vz": Between("-0.2 m/s", "0.2 m/s")},
    duration="6 s",
    cost=Cost("effort", "N^2 s", lambda u: norm(*u) ** 2),
    at_end={
        "position": AtMost(lambda s: norm(s["x y z"]), "0.2 m"),
        "velocity": AtMost(lambda s: norm(s["vx vy vz"]), "0.2 m/s"),
    },
    period="0.1 s",
    gain_error="2 %",
    noise={"x y z": "2 mm", "vx vy vz": "2 mm/s"},
)
