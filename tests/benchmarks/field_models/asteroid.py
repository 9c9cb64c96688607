"""A soft landing in the waist of a spinning asteroid of Eros's size, as a dipole of masses (after Yang and Baoyin)."""

from gcnet.core.modelling import AtMost, Ball, Cost, Model, Normal, cross, norm, vector

SPIN, LOBE, SITE = vector(0, 0, 3.31e-4), vector(8e3, 0, 0), vector(0, 6.5e3, 0)


def rates(s, u, p):
    r, v = s["x y z"], s["vx vy vz"]
    pull = p.share * (r - LOBE) / norm(r - LOBE) ** 3 + (1 - p.share) * (r + LOBE) / norm(r + LOBE) ** 3
    return {"x y z": v, "vx vy vz": u["ax ay az"] - p.mu * pull - 2 * cross(SPIN, v) - cross(SPIN, cross(SPIN, r))}


def starts(draw):
    return {"x y z": draw.uniform([2e3, 19e3, 3e3], [4e3, 21e3, 5e3]), "vx vy vz": draw.normal([2, -1, 0], 0.3)}


model = Model(
    states={"x y z": "m", "vx vy vz": "m/s"},
    controls={"ax ay az": Ball("0.02 m/s^2")},
    parameters={"mu": Normal("4.46e5 m^3/s^2", "2 %"), "share": Normal(0.5, 0.02)},
    rates=rates,
    starts=starts,
    duration="3000 s",
    cost=Cost("delta_v", "m/s", lambda u: norm(u["ax ay az"])),
    at_end={
        "miss": AtMost(lambda s: norm(s["x y z"] - SITE), "3 m"),
        "speed": AtMost(lambda s: norm(s["vx vy vz"]), "5 cm/s"),
    },
    along={"cone": AtMost(lambda s: norm(s.x, s.z) - (s.y - SITE[1]), "5 m")},
    period="5 s",
    gain_error="2 %",
    noise={"x y z": "0.3 m", "vx vy vz": "3 mm/s"},
)
