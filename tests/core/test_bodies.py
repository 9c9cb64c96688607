"""Shapes and harmonics: reading them, and their gravity and surface against closed forms."""

import numpy as np
import pytest
import trimesh
from scipy.special import elliprd
from support.shapes import HALVES, box, box_height, box_mission, box_pull, obj, shape_in

from gcnet.core import InputError, load_mission
from gcnet.core.bodies.harmonics import harmonics_of
from gcnet.core.bodies.polyhedron import polyhedron_of
from gcnet.core.bodies.world import World, directions, on_surface
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import stored_mission
from gcnet.core.mission.template import mission_template
from gcnet.core.usercode.kept import KeptFile

V, F = np.array(box().vertices), np.array(box().faces)


def errors(found, exact):
    return np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)


def rows(values, lead=""):
    return "".join(f"{lead.format(i + 1)} {' '.join(map(str, row))}\r\n" for i, row in enumerate(values))


def harmonics(text, radius=300.0):
    return harmonics_of(KeptFile.of("field.tab", text.encode()), radius)


@pytest.mark.parametrize("halvings", [0, 5])
def test_a_box_pulls_as_its_closed_form_from_far_away_down_to_its_edges(halvings):
    mesh, random = box(), np.random.default_rng(0)
    for _ in range(halvings):
        mesh = mesh.subdivide()
    solid = polyhedron_of(shape := shape_in(mesh))
    points = np.vstack([on_surface(shape, random, 60), V, 0.5 * (V[F[:, 0]] + V[F[:, 1]])])
    points += 1e-3 * random.standard_normal(points.shape)
    points = np.vstack([points, points * 10 ** random.uniform(0, 2.5, (len(points), 1))])
    assert errors(solid.pull(points), box_pull(points)).max() < (3e-4 if halvings else 1e-4)
    assert errors(solid.pull(points, quick=True), box_pull(points)).max() < 5e-3


def test_an_ellipsoid_pulls_as_its_elliptic_integrals_on_its_surface():
    mesh, squares = trimesh.creation.icosphere(4).apply_scale(HALVES), HALVES**2
    points = np.array(mesh.vertices[::40])
    exact = -points * [elliprd(*np.roll(squares, -axis - 1)) for axis in range(3)]
    assert errors(polyhedron_of(shape_in(mesh)).pull(points), exact).max() < 5e-3


def test_heights_over_a_box_and_a_torus_are_their_distances():
    points = np.random.default_rng(0).normal(size=(500, 3)) * HALVES
    assert polyhedron_of(shape_in(box())).ground(points)[:, 3] == pytest.approx(box_height(points), abs=1e-9)
    exact = np.hypot(np.hypot(*points.T[:2]) - 250, points[:, 2]) - 100
    torus = shape_in(trimesh.creation.torus(250, 100, 64, 32))
    assert polyhedron_of(torus).ground(points)[:, 3] == pytest.approx(exact, abs=1.0)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.stl", box().export(file_type="stl")),
        ("a.STL", box().export(file_type="stl_ascii")),
        ("a.ply", box().export(file_type="ply")),
        ("a.obj", obj(V, F).encode("utf-16")),
        ("from-0.tab", rows(V, "v") + rows(F, "f")),
        ("from-1.tab", "# a box\n" + rows(V, "v") + rows(F + 1, "f")),
        ("numbered.tab", "8\n" + rows(V, "{}") + "12\n" + rows(F + 1, "{}")),
        ("counted.plt", "8 12\n" + rows(V).replace(".0", ".0D+00,") + rows(F)),
        ("inside-out.obj", obj(V, F[:, ::-1])),
        ("mixed.obj", obj(V, [*F[:5, ::-1], *F[5:]])),
        ("repeated.obj", obj(V, [*F, F[0], (1, 1, 2)])),
        ("seams.obj", obj(V[F].reshape(-1, 3) + 1e-9 * np.arange(36)[:, None], np.arange(36).reshape(-1, 3))),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_every_form_of_a_box_is_that_box(name, content):
    points = np.array([[310.0, 20.0, 30.0], [-50.0, 100.0, 101.0]])
    assert errors(polyhedron_of(shape_in(content, name)).pull(points), box_pull(points)).max() < 1e-6


@pytest.mark.parametrize(
    ("name", "content", "fault"),
    [
        ("a.obj", obj(V, F[1:]), "is open: 3 edges"),
        ("a.obj", obj([*V, (0, 0, 0)], [*F, (*F[0, :2], 8), (*F[0, 1:], 8), (*F[0, ::2], 8)]), "branches"),
        ("a.obj", box() + box(HALVES / 2), "one within another"),
        ("a.obj", box(centre=(100, 0, 0)), r"centre of mass at \(100, "),
        ("a.obj", obj(np.where(V > 250, np.nan, V), F), "not a number"),
        ("a.obj", "", "no triangles"),
        ("a.ply", box().export(file_type="ply")[:-40], "cannot be read|is open"),
        ("a.tab", rows(V, "v") + "f 1 2\n", "line 9 is neither"),
        ("a.tab", rows(V, "v") + "f 1 2 9\n", "none of its 8 vertices"),
    ],
    ids=range(9),
)
def test_a_mesh_that_cannot_be_mended_is_refused_by_name(name, content, fault):
    with pytest.raises(InputError, match=f"{name}: .*({fault})"):
        shape_in(content, name)


def test_harmonics_of_degree_2_pull_as_their_potential():
    points, step = 900 * directions(np.random.default_rng(0), 20), 1e-2

    def potential(x, y, z):
        square, lumps = x * x + y * y + z * z, 15**0.5 * (0.04 * (x * x - y * y) / 2 + 0.02 * y * z)
        return square**-0.5 + 300**2 * (-0.05 * 5**0.5 * (3 * z * z - square) / 2 + lumps) * square**-2.5

    exact = [(potential(*(points + d).T) - potential(*(points - d).T)) / (2 * step) for d in step * np.eye(3)]
    table = "2 0 -0.05 0\n2 1 0 0.02\n2 2 0.04 0\n"
    assert errors(World(None, harmonics(table)).pull(points), np.transpose(exact)).max() < 1e-7
    icgem = "radius 0.3D+03\nnorm fully_normalized\nend_of_head ===\n" + table.replace("\n2", "\ngfc 2")
    for text in (icgem, "0.3, 6e-9, 0, 2, 2, 1, 0, 0\n" + table.replace(" ", ",")):
        assert np.array_equal(harmonics(text).table, harmonics(table).table)
        with pytest.raises(InputError, match="another radius"):
            harmonics(text, 310.0)


def test_near_a_shape_harmonics_go_on_as_the_lump_that_explains_them():
    share, offset, sphere = 0.03, 120.0, shape_in(trimesh.creation.icosphere(3, 300.0))
    table = "".join(f"{n} 0 {share * (offset / 300) ** n / (2 * n + 1) ** 0.5} 0\n" for n in range(1, 9))
    random = np.random.default_rng(0)
    points = random.uniform(301, 400, (200, 1)) * directions(random, 200)
    exact = (1 - share) * World().pull(points) + share * World().pull(points - [0, 0, offset])
    assert errors(World(sphere).pull(points), exact).max() > 0.03
    assert errors(World(sphere, harmonics(table)).pull(points), exact).max() < 0.005
    with pytest.raises(InputError, match="no field of a body like"):
        World(sphere, harmonics("2 0 -0.2 0")).pull(points)


def test_a_site_lies_on_the_shape_and_the_mission_keeps_the_file(tmp_path):
    mission = box_mission(tmp_path)
    assert mission.target.position == pytest.approx([100 / 3**0.5, 0, 100])
    assert mission.target.velocity == pytest.approx([0, 0, -0.05])
    assert mission.start.position == pytest.approx([100 / 3**0.5 - 30, 20, 200])
    (tmp_path / "mission.json").write_text(mission.model_dump_json(exclude_defaults=True))
    assert box_mission(tmp_path, box=box(HALVES + np.array([1, 0, 0]))).digest() != mission.digest()
    assert stored_mission(tmp_path / "mission.json") == mission


def test_the_design_field_is_near_the_closed_form_and_is_the_same_in_python(tmp_path):
    model = model_of(box_mission(tmp_path))
    points = np.linspace(model.start[:3], model.aim[:3] + np.array([0, 0, 1e-3]), 30)
    states = np.hstack([points, np.tile(model.start[3:], (30, 1))])

    def pull(model):
        rates = model.function_of(model.rates[3:6])
        return rates(states) - rates(states + np.array([0, 0, 1e9, 0, 0, 0, 0]))

    assert errors(pull(model), 6 * box_pull(points)).max() < 0.01
    text = mission_template("copy", str(tmp_path / "box.toml"), python=True)[0]
    (tmp_path / "copy.py").write_text(text + 'assert model.body.site("60 deg", 0)[0][2] > 99.999\n')
    copy = load_mission(tmp_path / "copy.py")
    (tmp_path / "box.obj").unlink()
    assert errors(pull(model_of(copy)), pull(model)).max() < 1e-9


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({'unit = "m"': 'unit = "km"'}, r"line 6: \[dynamics\] shape_unit: box.obj: .* density of 1.87e-06"),
        ({'unit = "m"': 'unit = "kg"'}, "shape_unit: 'kg' is not a unit of length"),
        ({'shape_unit = "m"': ""}, "shape_unit: is missing"),
        ({"box.obj": "lost.obj"}, r"line 5: \[dynamics\] shape: .*lost.obj: cannot be read"),
        ({'"100 m"]': '"-10 m"]'}, "local_position: is at a height of -10 m"),
        ({"touchdown = true": ""}, "within its tolerance would hit"),
        ({"touchdown = true": 'touchdown = true\naltitude = "5 m"'}, "touchdown is 5 m over the shape"),
        ({"[guidance]": '[divert]\ndistance = "9 m"\n[guidance]'}, "needs level ground"),
    ],
)
def test_a_mission_that_does_not_suit_its_shape_is_refused(tmp_path, changes, fault):
    with pytest.raises(InputError, match=fault):
        model_of(box_mission(tmp_path, changes))
