"""Meshes whose gravity and surface are known in closed form, and missions about them."""

import itertools

import numpy as np
import trimesh

from gcnet.core import load_mission
from gcnet.core.bodies.shape import shape_of
from gcnet.core.usercode.kept import KeptFile

HALVES = np.array([300.0, 200.0, 100.0])
MU = 6.0
MISSION = """
[dynamics]
mu = "6 m^3/s^2"
rotation_rate = "0 rad/s"
shape = "box.obj"
shape_unit = "m"
[spacecraft]
mass = "500 kg"
thrust = "2 N"
isp = "220 s"
[target]
latitude = "60 deg"
longitude = "0 deg"
local_velocity = ["0 m/s", "0 m/s", "-0.05 m/s"]
touchdown = true
[start]
local_position = ["20 m", "30 m", "100 m"]
local_velocity = ["0 m/s", "0 m/s", "-1 m/s"]
position_sigma = "1 m"
[objective]
minimize = "propellant"
[guidance]
period = "5 s"
[requirements]
position = "2 m"
velocity = "2 cm/s"
"""


def box(halves=HALVES, centre=(0, 0, 0)):
    return trimesh.creation.box(2 * np.array(halves, float)).apply_translation(centre)


def obj(vertices, faces):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in np.asarray(vertices, float).tolist()]
    return "\n".join(lines + ["f " + " ".join(str(i + 1) for i in face) for face in faces]) + "\n"


def shape_in(content, name="body.obj", unit=1.0):
    content = obj(content.vertices, content.faces) if isinstance(content, trimesh.Trimesh) else content
    return shape_of(KeptFile.of(name, content.encode() if isinstance(content, str) else content), unit)


def box_pull(points, halves=HALVES):
    """Nagy's formula for a right prism, with μ = 1."""
    pull = np.zeros_like(points)
    for signs in itertools.product((-1, 1), repeat=3):
        corner = np.multiply(signs, halves) - points
        r = np.linalg.norm(corner, axis=1)
        for axis in range(3):
            z, x, y = np.roll(corner, -axis, axis=1).T
            pull[:, axis] -= np.prod(signs) * (x * np.log(y + r) + y * np.log(x + r) - z * np.arctan(x * y / (z * r)))
    return pull / (8 * np.prod(halves))


def box_height(points, halves=HALVES):
    beyond = np.abs(points) - halves
    return np.linalg.norm(np.maximum(beyond, 0), axis=-1) + np.minimum(beyond.max(axis=-1), 0)


def box_mission(folder, changes=None, more="", **meshes):
    for name, mesh in ({"box": box()} | meshes).items():
        (folder / f"{name}.obj").write_text(obj(mesh.vertices, mesh.faces))
    text = 'name = "box"' + MISSION + more
    for old, new in (changes or {}).items():
        assert old in text
        text = text.replace(old, new)
    (folder / "box.toml").write_text(text)
    return load_mission(folder / "box.toml")
