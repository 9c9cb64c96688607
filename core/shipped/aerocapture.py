"""A Mars orbiter that brakes into orbit in one pass through the air, steered by its bank alone.

The vehicle, its limits, its errors and the densities (from Mars-GRAM) are those of Grégory Gelly's public benchmark,
github.com/GovitPowerz/Aerocapture (MIT licence), without its wind, J3, J4 and navigation filter.
"""

import numpy as np

from gcnet.core.modelling import (  # isort: skip
    AtLeast, AtMost, Between, Cost, Drift, Model, Sensor,
    angle, cos, cross, dot, exp, interp, maximum, norm, si, sin, sqrt, vector,
)  # fmt: skip

MU, RADIUS, POLAR_DIP, J2, SPIN = 4.282829e13, 3393940.0, 17160.0, 1.958616e-3, 7.088218e-5
NORTH, PARKING = vector(0, 0, 1), RADIUS + 500e3
DENSITIES = [  # kg/m³, every 5 km from the ground
    1.3359e-2, 8.7393e-3, 5.6857e-3, 3.6162e-3, 2.2492e-3, 1.3626e-3, 7.9567e-4, 4.5053e-4, 2.4580e-4, 1.2527e-4,
    6.8618e-5, 3.7450e-5, 2.0736e-5, 1.1614e-5, 6.5457e-6, 3.6682e-6, 2.1212e-6, 1.1752e-6, 5.8713e-7, 2.8467e-7,
    1.3468e-7, 6.2458e-8, 2.8508e-8, 1.2943e-8, 5.9711e-9, 2.8424e-9, 1.3817e-9, 6.8033e-10,
]  # fmt: skip


def altitude(s):
    return norm(s["x y z"]) - RADIUS + POLAR_DIP * (s.z / norm(s["x y z"])) ** 2


def airflow(s):
    return s["vx vy vz"] - SPIN * cross(NORTH, s["x y z"])


def density(s, p):
    return exp(interp(altitude(s), 5e3 * np.arange(len(DENSITIES)), np.log(DENSITIES))) * p.density * (1 + p.wave)


def drag_and_lift(s, p):
    return 0.5 * density(s, p) * dot(airflow(s), airflow(s)) * p.area / p.mass * p["drag_coefficient lift_coefficient"]


def heat_flux(s, p):
    return 8.242e-5 * sqrt(density(s, p)) * norm(airflow(s)) ** 3.05


def rates(s, u, p):
    r, ahead, (drag, lift) = s["x y z"], airflow(s) / norm(airflow(s)), drag_and_lift(s, p)
    right = cross(ahead, r) / norm(cross(ahead, r))
    oblateness = 1.5 * J2 * RADIUS**2 / dot(r, r) * (vector(1, 1, 3) - 5 * s.z**2 / dot(r, r))
    air = lift * (cos(s.bank) * cross(right, ahead) + sin(s.bank) * right) - drag * ahead
    return [s["vx vy vz"], air - MU * r * (1 + oblateness) / norm(r) ** 3, p.roll_gain * u.bank_rate, heat_flux(s, p)]


def starts(draw):
    radius, speed = RADIUS + draw.normal("130 km", "100 m"), draw.normal("5687.156 m/s", "1 m/s")
    slope, heading = draw.normal("-10.8125 deg", "0.1 deg"), draw.normal("38.0407 deg", "0.05 deg")
    through_air = speed * vector(sin(slope), cos(slope) * sin(heading), cos(slope) * cos(heading))
    return [radius, 0, 0, through_air + vector(0, SPIN * radius, 0), si("64.77 deg"), 0]


def apsides(s):
    """The parking orbit's radius over that of the apoapsis, which is negative on a hyperbola, and of the periapsis."""
    r, momentum = s["x y z"], cross(s["x y z"], s["vx vy vz"])
    eccentricity = norm(cross(s["vx vy vz"], momentum) / MU - r / norm(r))
    return PARKING * MU / dot(momentum, momentum) * vector(1 - eccentricity, 1 + eccentricity)


def correction(s):
    """Burns at the apoapsis and at the new periapsis reach the parking orbit, and one at a node its plane."""
    far, near = maximum(apsides(s)[0], 4e-4), apsides(s)[1]
    first, second = far * (sqrt(2 / (far + 1)) - sqrt(2 / (far + near))), sqrt(2 / (1 + far)) - 1
    tilt = angle(cross(s["x y z"], s["vx vy vz"]), NORTH) - si("50 deg")
    return sqrt(MU / PARKING) * (abs(first) + abs(second)) + 3300 * abs(tilt)


model = Model(
    frame="Mars-centred and inertial, with z along the pole",
    states={"x y z": "m", "vx vy vz": "m/s", "bank": "rad", "heat": "J/m^2"},
    controls={"bank_rate": Between("-15 deg/s", "15 deg/s")},
    parameters={
        "mass": "1089 kg",
        "area": "14.7 m^2",
        "density": Between(0.5, 1.5),
        "wave": Drift("5 %", "120 s"),
        "drag_coefficient": Between(0.93 * 1.22, 1.07 * 1.22),
        "lift_coefficient": Between(0.88 * 0.404, 1.12 * 0.404),
        "roll_gain": Between(0.9, 1.1),
    },
    sensors={"x y z vx vy vz bank": ..., "drag lift": Sensor(drag_and_lift, "m/s^2", bias="0.1 m/s^2")},
    bias={"x": "667 m", "y z": "3 km", "vx vy vz": "1.7 m/s"},
    rates=rates,
    starts=starts,
    ends_when=lambda s: altitude(s) >= 131e3,
    within="1200 s",
    cost=Cost("correction", "m/s", at_end=correction),
    at_end={"capture": AtLeast(lambda s: apsides(s)[0], PARKING / (RADIUS + 40_000e3))},
    along={
        "heat_flux": AtMost(heat_flux, "200e3 W/m^2"),
        "heat_load": AtMost(lambda s: s.heat, "25e6 J/m^2"),
        "load": AtMost(lambda s, p: norm(drag_and_lift(s, p)), "4 standard_gravity"),
        "altitude": AtLeast(altitude, "10 km"),
    },
    period="1 s",
)
