"""Missions for the solver's tests: the shipped ones with changes, and published rendezvous."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from gcnet.core.mission.file import SHIPPED, load_mission
from gcnet.core.mission.schema import Mission
from gcnet.core.reference.file import load_reference

AU, DAY, YEAR, SUN = 149_597_870_700.0, 86_400.0, 365.25 * 86_400.0, 1.32712440018e20


def changed(mission, **tables):
    """A mission, or a shipped one's name, with keys of its tables replaced; in SI units."""
    content = (load_mission(mission) if isinstance(mission, str) else mission).model_dump()
    return Mission.model_validate({**content, **{name: content[name] | keys for name, keys in tables.items()}})


def with_source(mission, source, function="acceleration"):
    return changed(mission, dynamics={"extra_acceleration": {"file": "own.py", "function": function, "source": source}})


def shipped_reference(name):
    return load_reference(SHIPPED / name / "reference.json", load_mission(name))


def grazing_reference():
    """What `solve` finds in most of a minute. The file is refused for any other mission."""
    mission = changed("landing", spacecraft={"mass": 700.0, "thrust": 100.0})
    return load_reference(Path(__file__).with_name("grazing.json"), mission)


def _end(position, velocity):
    return {"position": tuple(map(float, position)), "velocity": tuple(map(float, velocity))}


def _from_elements(p, f, g, h, k, longitude):
    """Position and velocity about the Sun, by way of the classical elements; p in AU."""
    node, periapsis, e = np.arctan2(k, h), np.arctan2(g, f), np.hypot(f, g)
    anomaly = longitude - periapsis
    turn = Rotation.from_euler("ZXZ", [node, 2 * np.arctan(np.hypot(h, k)), periapsis - node])
    position = p * AU / (1 + e * np.cos(anomaly)) * np.array([np.cos(anomaly), np.sin(anomaly), 0.0])
    velocity = np.sqrt(SUN / (p * AU)) * np.array([-np.sin(anomaly), e + np.cos(anomaly), 0.0])
    return _end(turn.apply(position), turn.apply(velocity))


def dionysus(revolutions=None):
    """Earth to Dionysus. The published final mass is 2718.33 kg, with five revolutions."""
    return changed(
        "earth-mars",
        spacecraft={"mass": 4000.0, "thrust": 0.32, "isp": 3000.0},
        start=_end([-3637871081.0, 147099798784.0, -2261441.0], [-30265.097, -848.6854, 0.0505]),
        target=_end([-302452014884.0, 316097179632.0, 82872290075.5], [-4533.473, -13110.309, 656.163]),
        objective={"time_of_flight": 3534 * DAY, "revolutions": revolutions},
    )


def tempel(revolutions=None):
    """Earth to Tempel 1, from published elements."""
    return changed(
        "earth-mars",
        spacecraft={"mass": 1000.0, "thrust": 0.6, "isp": 3000.0},
        start=_from_elements(1.000064, -0.003764, 0.015791, -1.211e-5, -4.514e-6, 5.51356),
        target=_from_elements(2.328616, -0.191235, -0.472341, 0.033222, 0.085426, 4.96395),
        objective={"time_of_flight": 420 * DAY, "revolutions": revolutions},
    )
