"""A body's shape: a mesh that has been mended or refused, and the sites on it."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gcnet.core.arrays import Array, Integers
from gcnet.core.bodies.mesh_file import FORMATS, read_mesh
from gcnet.core.errors import InputError
from gcnet.core.parsing.text import quoted
from gcnet.core.parsing.units import parse_quantity
from gcnet.core.usercode.kept import KeptFile

G = 6.6743e-11
DENSITIES = (100.0, 10_000.0)  # kg/m³: comets have 400, and iron 7,900
SAME_VERTEX = 1e-7  # of the mesh's extent
MOST_OFFSET = 0.2  # of the radius, between the origin and the centre of mass
MOST_OVERLAP = 0.003  # of the volume, which pieces that cut into each other would count twice


@dataclass(frozen=True, eq=False)
class Shape:
    """`corners` has the three of each face in metres, anticlockwise from outside."""

    name: str
    corners: Array

    @cached_property
    def areas(self) -> Array:
        """As vectors that point outward."""
        return _areas(self.corners)

    @cached_property
    def volume(self) -> float:
        return float(_volumes(self.corners).sum())

    @property
    def radius(self) -> float:
        """Of a sphere of the same volume."""
        return float((0.75 * self.volume / math.pi) ** (1 / 3))

    @cached_property
    def reach(self) -> float:
        """The radius of the sphere about the origin that holds it."""
        return float(np.linalg.norm(self.corners, axis=2).max())

    def check_density(self, mu: float) -> None:
        if not DENSITIES[0] <= (density := mu / (G * self.volume)) <= DENSITIES[1]:
            raise InputError(
                f"{self.name}: is {2 * self.radius:.4g} m across in this unit, which with `mu` makes a density of "
                f"{density:.3g} kg/m^3. Bodies have {DENSITIES[0]:,.0f} to {DENSITIES[1]:,.0f}. Check both units."
            )

    def crossings(self, start: Array, direction: Array) -> tuple[Array, Array]:
        """How far along a whole line it meets faces, and their normals."""
        rays, slopes = self.corners - start, self.areas @ direction
        sides = np.cross(rays, np.roll(rays, -1, axis=1)) @ direction * np.sign(slopes)[:, None]
        met = (sides >= -1e-6 * np.abs(slopes)[:, None]).all(axis=1) & (slopes != 0.0)
        areas = self.areas[met]
        return (rays[met, 0] * areas).sum(axis=1) / slopes[met], areas / np.linalg.norm(areas, axis=1, keepdims=True)

    def site(self, latitude: float, longitude: float) -> tuple[Array, Array]:
        """The outermost point in this direction from the origin, and as columns east, north and up there.

        Up is its face's normal, or the mean where faces meet.
        """
        east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
        direction = np.append(math.cos(latitude) * np.array([east[1], -east[0]]), math.sin(latitude))
        radii, normals = self.crossings(np.zeros(3), direction)
        if not (radii > 0.0).any():
            raise InputError(f"{self.name}: has no surface in this direction from its origin. Choose another site.")
        up = normals[radii > radii.max() - 1e-5 * self.radius].sum(axis=0)
        up /= np.linalg.norm(up)
        east = np.array([-up[1], up[0], 0.0]) if math.hypot(*up[:2]) > 1e-6 else east - up * (east @ up)
        east /= np.linalg.norm(east)
        return radii.max() * direction, np.column_stack([east, np.cross(up, east), up])


def _areas(corners: Array) -> Array:
    return np.asarray(0.5 * np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))


def _volumes(corners: Array) -> Array:
    """Of the tetrahedra between the origin and each face."""
    return np.asarray((corners[:, 0] * _areas(corners)).sum(axis=1) / 3.0)


def _groups(count: int, pairs: Integers) -> Integers:
    links = coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


def _welded(vertices: Array, faces: Integers) -> tuple[Array, Integers]:
    """With one vertex in each place, and without faces that are repeated or have two corners in one place."""
    vertices, places = np.unique(vertices, axis=0, return_inverse=True)
    near = cKDTree(vertices).query_pairs(SAME_VERTEX * np.ptp(vertices, axis=0).max(), output_type="ndarray")
    groups = _groups(len(vertices), near)
    faces = groups[places.ravel()[faces]]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    once = np.unique(np.sort(faces, axis=1), axis=0, return_index=True)[1]
    return vertices[np.unique(groups, return_index=True)[1]], faces[once]


def _turned_outward(vertices: Array, faces: Integers) -> tuple[Array, Integers]:
    """The corners of each face, and the number of the closed piece that it belongs to."""
    ends, count = np.stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()]), len(faces)
    edges = ends.min(axis=0) * len(vertices) + ends.max(axis=0)
    _, first, uses = np.unique(edges, return_index=True, return_counts=True)
    for faulty, fault, remedy in (
        (uses == 1, "is open: {} edges have a face on one side only", "Fill its holes"),
        (uses > 2, "branches: {} edges have more than two faces", "Remove the faces inside it"),
    ):
        if faulty.any():
            place = ", ".join(f"{value:.6g}" for value in vertices[ends[0, first[faulty.argmax()]]])
            raise InputError(f"{fault.format(faulty.sum())}, such as one at ({place}). {remedy} in a mesh editor.")
    # Each face is two nodes, as it is and reversed. Those of neighbours are linked where they run the same way round.
    a, b = np.argsort(edges, kind="stable").reshape(-1, 2).T
    opposed = count * (ends[0, a] == ends[0, b])
    sides = _groups(2 * count, np.r_[np.c_[a // 3, b // 3 + opposed], np.c_[a // 3 + count, b // 3 + count - opposed]])
    if (sides[:count] == sides[count:]).any():
        raise InputError("has no inside, since its surface passes through itself. Mend it in a mesh editor.")
    pieces, turned = np.minimum(sides[:count], sides[count:]), sides[:count] > sides[count:]
    turned ^= np.bincount(pieces, _volumes(vertices[faces]) * (1 - 2 * turned))[pieces] < 0.0
    return vertices[np.where(turned[:, None], faces[:, ::-1], faces)], pieces


def _check_overlap(corners: Array, pieces: Integers) -> None:
    volumes, askew = np.bincount(pieces, _volumes(corners)), np.array([0.5377, 0.3188, 0.7806])
    for piece in np.argsort(volumes)[:-1]:
        if (share := volumes[piece] / volumes.sum()) > MOST_OVERLAP:
            others, own = Shape("", corners[pieces != piece]), corners[pieces == piece].mean(axis=1)
            inside = [(others.crossings(at, askew)[0] > 0.0).sum() % 2 for at in own[:: -(-len(own) // 64)]]
            if share * np.mean(inside) > MOST_OVERLAP:
                raise InputError("has pieces that overlap, or one within another. Join them in a mesh editor.")


def metres_in(unit: object) -> float:
    try:
        return parse_quantity(f"1 {unit}", "m")
    except InputError:
        raise InputError(f'{quoted(unit)} is not a unit of length. Give that of the mesh, as in "km".') from None


@lru_cache(maxsize=4)
def shape_of(file: KeptFile, unit: float) -> Shape:
    """The shape in a file whose `unit` is so many metres."""
    try:
        vertices, faces = read_mesh(file.name, file.content)
        if not len(faces):
            raise InputError(f"holds no triangles. {FORMATS}")
        if not (np.abs(vertices) < 1e30).all() or faces.min() < 0 or faces.max() >= len(vertices):
            raise InputError("has a vertex that is not a number, or lacks one that a triangle needs. Export it again.")
        corners, pieces = _turned_outward(*_welded(vertices, faces))
        volumes = _volumes(corners)
        if not volumes.sum() > 1e-9 * np.ptp(vertices, axis=0).max() ** 3:
            raise InputError("encloses no volume. Give a closed surface.")
        _check_overlap(corners, pieces)
        sizes = np.linalg.norm(_areas(corners), axis=1)
        shape = Shape(file.name, unit * corners[sizes > 1e-12 * sizes.mean()])  # a sliver has no normal
        centre = volumes @ corners.sum(axis=1) / (4.0 * volumes.sum())
        if unit * np.linalg.norm(centre) > MOST_OFFSET * shape.radius:
            place = ", ".join(f"{value:.6g}" for value in centre)
            raise InputError(
                f"has its centre of mass at ({place}), and the body turns about the origin. Move it there."
            )
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    return shape
