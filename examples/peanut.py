"""Writes peanut.obj beside itself: two lobes with a neck and a few craters, about 600 m long, in metres."""

from pathlib import Path

import numpy as np
import trimesh

mesh = trimesh.creation.icosphere(subdivisions=3)
x, y, z = mesh.vertices.T.copy()
radius = 1.0 + 0.04 * np.sin(5 * x + 1) * np.sin(4 * y) + 0.03 * np.sin(7 * z + 3 * x)
for crater in np.random.default_rng(0).normal(size=(8, 3)):
    radius -= 0.07 * np.exp(-40 * (1 - mesh.vertices @ crater / np.linalg.norm(crater)))
girth = (1.0 - 0.4 * np.exp(-(((x - 0.15) / 0.25) ** 2))) * (1.0 - 0.12 * x)
mesh.vertices = radius[:, None] * np.column_stack([300 * x, 170 * girth * y, 150 * girth * z])
mesh.vertices -= mesh.center_mass
mesh.export(Path(__file__).with_suffix(".obj"), digits=2, header="Written by peanut.py")
