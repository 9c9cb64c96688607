"""A falling probe with every kind of error and of limit, and a mode that takes several steps a period."""

from gcnet.core import modelling as m

model = m.Model(
    states={"x y z": "m", "vx vy vz": "m/s", "sway": "rad", "swing": "rad/s"},
    controls={"ax ay az": m.Between("-1 m/s^2", "1 m/s^2")},
    parameters={"gravity": m.Mistaken("2 m/s^2", "2.1 m/s^2"), "drag": m.Between(0.01, 0.02)},
    rates=lambda s, u, p: [
        s["vx vy vz"],
        u["ax ay az"] - p.drag * s["vx vy vz"] - m.vector(0, 0, p.gravity),
        s.swing,
        u.ax - 2 * s.sway,
    ],
    starts={"x y": m.Normal(20, 5), "z": m.Between(180, 220), "vx vy vz": m.Normal(-2, 0.5), "sway swing": 0.1},
    target=m.Target([0, 0, 0], [0, 0, -1], position_miss="5 m", velocity_miss="1 m/s", glide_slope="10 deg"),
    ending=m.Touchdown(within="30 s"),
    cost=m.Cost("effort", "m^2/s^3", lambda u: u.ax**2 + u.ay**2 + u.az**2),
    at_end={
        "shaking": m.AtMost(m.Total(lambda s: s.swing**2), 0.1),
        "pushes": m.AtMost(m.Count(lambda u: u.az > -0.1), 0),
    },
    along={"sway": m.AtMost(lambda s: abs(s.sway), "10 deg")},
    errors=[
        m.Gain("3 %"),
        m.Disturbance("0.02 m/s^2"),
        m.Bias("position", "0.5 m"),
        m.RangeBias("0.2 %"),
        m.Noise("position", "1 m"),
        m.Noise("velocity", "0.1 m/s"),
        m.Outages(2, "1.3 s"),
        m.Divert("20 m", "60 m"),
    ],
    period="0.5 s",
    latency="1 s",
    lag="0.4 s",
)
