"""A guided parafoil spends its height, and lands into the wind (after Slegers and Yakimenko's Snowflake)."""

from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal, cos, norm, sin

LAG = 1.0  # s, of the canopy's turn


def rates(s, u, p):
    """The wind along x is estimated on board, but for the gusts."""
    return {
        "x": p.airspeed * cos(s.heading) + s.wind + p.gust_x,
        "y": p.airspeed * sin(s.heading) + p.gust_y,
        "h": -p.sink,
        "heading": s.turn,
        "turn": (u.steer - s.turn) / LAG,
        "wind": 0,
    }


model = Model(
    states={"x y h": "m", "heading": "rad", "turn": "rad/s", "wind": "m/s"},
    controls={"steer": Between("-25 deg/s", "25 deg/s")},
    parameters={
        "airspeed": Normal("7 m/s", "2 %"),
        "sink": Normal("3.6 m/s", "2 %"),
        "gust_x gust_y": Normal("0 m/s", "0.3 m/s"),
    },
    rates=rates,
    starts={
        "x": Between("-350 m", "-250 m"),
        "y": Between("-200 m", "-100 m"),
        "h": Between("290 m", "310 m"),
        "heading": Between("-30 deg", "30 deg"),
        "turn": 0,
        "wind": Between("1 m/s", "3 m/s"),
    },
    ends_when=lambda s: s.h <= 0,
    within="120 s",
    cost=Cost("steering", "rad^2/s", lambda u: u.steer**2),
    at_end={
        "miss": AtMost(lambda s: norm(s.x, s.y), "20 m"),
        "off_the_wind": AtMost(lambda s: norm(cos(s.heading) + 1, sin(s.heading)), 0.5),
    },
    period="0.5 s",
    gain_error="5 %",
    noise={"x y h": "0.5 m", "heading": "1 deg", "turn": "0.5 deg/s"},
)
