"""Landers that nobody tuned anything for, from a 300 kg hopper to 15 t, each a function of its seed.

Every fifth one comes from orbit. The others begin a powered descent over a flat site or over any site of a round body.
Sizes, limits and errors are those of mars-descent and moon-descent, scaled by the lander's own length and time.
"""

import math

import numpy as np

from gcnet.core import Mission

BODIES = {  # μ, radius and rotation rate
    "moon": (4.9028e12, 1737.4e3, 2.6617e-6),
    "mercury": (2.2032e13, 2439.7e3, 1.24e-6),
    "europa": (3.2027e12, 1560.8e3, 2.048e-5),
    "callisto": (7.1793e12, 2410.3e3, 4.357e-6),
    "ceres": (6.2629e10, 469.7e3, 1.923e-4),
    "mars": (4.2828e13, 3389.5e3, 7.088e-5),
    "titan": (8.9781e12, 2574.7e3, 4.561e-6),
    "earth": (3.986e14, 6371.0e3, 7.292e-5),
}
AIRLESS = list(BODIES)[:4]
PERIODS = np.array([0.05, 0.1, 0.2, 0.25, 0.5])


def made_up_lander(seed):
    rng, from_orbit = np.random.default_rng([0x1A2D, seed]), seed % 5 == 4
    # Bodies take turns and masses follow the golden ratio, so that any ten seeds in a row cover both ranges.
    body = AIRLESS[seed // 5 % len(AIRLESS)] if from_orbit else list(BODIES)[(seed - seed // 5) % len(BODIES)]
    mu, radius, spin = BODIES[body]
    gravity, mass = mu / radius**2, 300 * 50 ** (seed * 0.6180339887 % 1)
    push, exhaust_speed = gravity * rng.uniform(1.8, 2.8), 9.80665 * rng.uniform(290 if from_orbit else 200, 340)
    site = {"latitude": math.asin(rng.uniform(-1, 1)), "longitude": rng.uniform(-math.pi, math.pi), "radius": radius}

    if from_orbit:
        tables, speed_change, time = _from_orbit(rng, mu, spin, site, push)
    else:
        tables, speed_change, time = _from_nearby(rng, gravity, push)
    tables |= {"dynamics": {"mu": mu, "rotation_rate": spin}, "target": site | {"local_velocity": [0, 0, -1]}}
    if not from_orbit and rng.uniform() < 0.6:
        tables |= {"dynamics": {"gravity": gravity}, "target": {"position": [0, 0, 0], "velocity": [0, 0, -1]}}
        tables["start"] = {key.removeprefix("local_"): value for key, value in tables["start"].items()}
    tables["target"]["touchdown"] = True
    tables["start"]["mass_sigma"] = (0.004 if from_orbit else 0.01) * mass

    dry_mass = 0.97 * mass * math.exp(-speed_change / exhaust_speed)
    period = float(PERIODS[np.argmin(np.abs(np.log(PERIODS * 135 / time)))])
    tolerance = float(rng.choice([3, 5, 10]))
    errors = {
        "thrust": rng.uniform(0.007, 0.012) if from_orbit else rng.uniform(0.01, 0.022),
        "pointing": math.radians(rng.uniform(0.2, 0.5)),
        "acceleration_bias": 0.008 * min(gravity, 5) * (body in ("mars", "titan", "earth")),
        "position_bias": 0.1 * tolerance,
        "position_bias_per_distance": 0.001 * from_orbit,
        "velocity_bias": 0.03,
        "mass_bias": (0.002 if from_orbit else 0.005) * mass,
        "position_noise": 0.04 * tolerance,
        "velocity_noise": 0.03,
        "latency": period,
    }
    return Mission.model_validate(
        tables
        | {
            "name": f"lander-{seed}-{body}",
            "spacecraft": {
                "mass": mass,
                "dry_mass": dry_mass,
                "thrust": mass * push,
                "minimum_thrust": rng.uniform(0.4, 0.8) * dry_mass * gravity,
                "isp": exhaust_speed / 9.80665,
            },
            "objective": {"minimize": "propellant"},
            "guidance": {"period": period},
            "requirements": {"position": tolerance, "velocity": float(rng.choice([0.75, 1.0]))},
            "dispersions": errors,
        }
    )


def real_lander(seed):
    """The same with slow actuators, gates, uneven ground and errors that wander. Odd seeds have a second gate."""
    rng, tables = np.random.default_rng([0x6A7E, seed]), made_up_lander(seed).model_dump(exclude_defaults=True)
    period, tolerance = tables["guidance"]["period"], tables["requirements"]["position"]
    slow, low = rng.uniform(2, 6) * period, rng.uniform(4, 15)
    tables["spacecraft"] |= {"attitude_lag": slow, "throttle_lag": rng.uniform(0.2, 0.6) * slow}
    gate = {"sink_rate": rng.uniform(2, 3.5), "horizontal_speed": rng.uniform(1, 2), "tilt": rng.uniform(0.18, 0.3)}
    tables["gates"] = [gate | {"below": low}, {"below": 5 * low, "sink_rate": 10, "distance": 8 * tolerance}][
        : 1 + seed % 2
    ]
    tables["dispersions"] |= {
        "attitude_lag": 0.15,
        "ground_height": 0.1 * tolerance,
        "position_bias": 0.0,
        "position_drift": [0.15 * tolerance, 0.15 * tolerance, 0.3],
        "velocity_drift": 0.04,
        "drift_time": rng.uniform(5, 20),
        "gust": 1.5 * tables["dispersions"].get("acceleration_bias", 0.0),
        "gust_time": 3,
    }
    return Mission.model_validate(tables)


def _from_nearby(rng, gravity, push):
    """Tables in the site's frame, a change of speed that is enough from any start, and the descent's unit of time."""
    spare = push - gravity
    time = rng.uniform(14, 32) * (gravity / 3.7) ** -0.25
    height = spare * time**2
    sink = math.sqrt(2 * spare * height * rng.uniform(0.1, 0.4))
    bearing, aside = rng.uniform(0, 2 * math.pi), rng.uniform(0.1, 0.5) * height
    outward = np.array([math.cos(bearing), math.sin(bearing)])
    reach, drift = rng.uniform(0.1, 0.4) * height, rng.uniform(0.1, 0.33) * sink
    tables = {
        "start": {
            "local_position": [*(aside * outward).tolist(), height],
            "local_velocity": [*(-rng.uniform(0.5, 1.1) * aside / time * outward).tolist(), -sink],
            "position_range": [reach, reach, 0.02 * height],
            "velocity_range": [drift, drift, 0.1 * sink],
        },
        "constraints": {
            "glide_slope": math.radians(rng.uniform(5, 20)),
            "tilt": math.radians(rng.uniform(45, 65)),
            "arrival_tilt": math.radians(rng.uniform(5, 10)),
            "slew_rate": math.radians(rng.uniform(330, 500) / time),
        },
    }
    if rng.uniform() < 0.5:
        tables["divert"] = {"distance": 0.06 * height, "altitude": 0.45 * height}
    return tables, 1.2 * sink + 2.5 * gravity * time, time


def _from_orbit(rng, mu, spin, site, push):
    """The same, from the low point of an orbit that passes over the site in any direction."""
    radius, latitude, longitude = site["radius"], site["latitude"], site["longitude"]
    low = radius * (1 + rng.uniform(0.007, 0.011))
    speed = 1.01 * math.sqrt(mu / low)
    up = np.array([math.cos(longitude), math.sin(longitude), 0]) * math.cos(latitude) + [0, 0, math.sin(latitude)]
    ahead = np.cross(up, rng.normal(size=3))
    ahead /= np.linalg.norm(ahead)
    short = rng.uniform(1.0, 1.15) * speed**2 / (2 * push * radius)
    position = low * (math.cos(short) * up - math.sin(short) * ahead)
    velocity = speed * (math.sin(short) * up + math.cos(short) * ahead) - np.cross([0, 0, spin], position)
    tables = {
        "start": {
            "position": position.tolist(),
            "velocity": velocity.tolist(),
            "position_sigma": 0.06 * (low - radius),
            "velocity_sigma": 0.0012 * speed,
        },
        "constraints": {
            "glide_slope": math.radians(rng.uniform(10, 20)),
            "glide_slope_range": 2000,
            "arrival_tilt": math.radians(rng.uniform(5, 10)),
            "slew_rate": math.radians(rng.uniform(5, 10)),
        },
        "divert": {"distance": 150, "altitude": 500},
    }
    return tables, 1.2 * speed, 27
