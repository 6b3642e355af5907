"""Which sides of a mesh are joined, and which nodes are then one."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from femmbe.base.errors import InputError
from femmbe.domain.graphs import pieces
from femmbe.domain.mesh import Mesh, in_space, orientation, place

type Link = tuple[np.ndarray, np.ndarray, np.ndarray | None]


# Partners may be this many cell sizes apart: files round, but other nodes lie much further off.
NEAR = 1e-3


def find_joins(mesh: Mesh, periodic: bool | tuple[str, ...], links: list[Link]) -> np.ndarray:
    """The maps between the sides: along the named axes, by the file's links, or by shape."""
    if not periodic:
        return np.zeros((0, 4, 4))
    facets = mesh.everywhere(in_space(mesh.points)[mesh.boundary_corners])
    if not len(facets):
        raise InputError("the mesh is closed, so it has no sides to join")
    near = NEAR * mesh.size_range[0]
    if periodic is True and (joins := _from_links(links, facets, near)):
        return np.array(joins)
    if periodic is True and 1 < mesh.dimension == mesh.points.shape[1]:
        sides = _opposite_sides(mesh, facets, near)
    else:
        axes = range(mesh.dimension) if periodic is True else map("xyz".index, periodic)
        sides = [_ends(facets, np.eye(3)[axis], near) for axis in axes]
    return np.array([_translation(low, high, near, periodic is True) for low, high in sides])


def _ends(facets: np.ndarray, normal: np.ndarray, near: float) -> tuple[np.ndarray, np.ndarray]:
    """The facets in the lowest and in the highest plane across this direction."""
    level = facets @ normal
    low, high = (
        facets[(abs(level - end) < near).all(axis=1)] for end in (level.min(), level.max())
    )
    if not (len(low) and len(high)) or np.ptp(level) < near:
        raise InputError(
            f"the mesh has no two flat sides across the direction {place(normal)} that match"
        )
    return low, high


def _opposite_sides(
    mesh: Mesh, facets: np.ndarray, near: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of parallel outer sides, as a rectangle or a hexagon has."""
    dimension = mesh.dimension
    corners = facets[:, :, :dimension]
    outline = corners.reshape(-1, dimension)
    outline = outline[ConvexHull(outline).vertices]
    spans = in_space((corners[:, 1:dimension] - corners[:, :1]).reshape(-1, dimension))
    spans = spans.reshape(len(facets), -1, 3)
    if dimension == 2:
        spans = np.concatenate([spans, np.broadcast_to([0.0, 0, 1], spans.shape)], axis=1)
    normals = orientation(spans.transpose(0, 2, 1))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    middles, hull = facets.mean(axis=1), in_space(outline)
    sides: list[tuple[np.ndarray, np.ndarray]] = []
    taken = np.zeros(len(facets), dtype=bool)
    for index, normal in enumerate(normals):
        if taken[index]:
            continue
        level = hull @ normal
        at_ends = abs((middles[index] @ normal) - [level.min(), level.max()]).min() < near
        if at_ends:
            sides.append(_ends(facets, normal, near))
            taken |= abs((middles @ normal)[:, None] - [level.min(), level.max()]).min(1) < near
        if len(sides) > 2**dimension - 1:
            raise InputError("the outline has too many sides to tile; name the axes to join")
    return sides


def _translation(low: np.ndarray, high: np.ndarray, near: float, oblique: bool) -> np.ndarray:
    join = np.eye(4)
    start, end = low.reshape(-1, 3), high.reshape(-1, 3)
    join[:3, 3] = (end.min(axis=0) + end.max(axis=0) - start.min(axis=0) - start.max(axis=0)) / 2
    if not oblique:  # a named axis: straight across, along the one coordinate that is constant
        flat = (np.ptp(start, axis=0) < 2 * near) & (np.ptp(end, axis=0) < 2 * near)
        join[:3, 3] *= flat
    for sample in (lambda f: f.reshape(-1, 3), lambda f: f.mean(axis=1)):
        for source, target, shift in ((low, high, join[:3, 3]), (high, low, -join[:3, 3])):
            distance = KDTree(sample(target)).query(sample(source) + shift)[0]
            if distance.max() > near:
                point = sample(source)[distance.argmax()]
                raise InputError(
                    f"opposite sides do not match: {place(point)} has no partner at "
                    f"{place(point + shift)}; mesh them alike (Periodic Curve in Gmsh)"
                )
    return join


def _from_links(links: list[Link], facets: np.ndarray, near: float) -> list[np.ndarray]:
    """The distinct maps of a $Periodic section that take boundary facets to boundary facets."""
    middles = facets.mean(axis=1)
    tree, corners = KDTree(middles), KDTree(facets.reshape(-1, 3))
    joins: list[np.ndarray] = []
    for source, target, stated in links:
        if len(source) < min(facets.shape[1], 2) or not len(source):
            continue  # a corner: its sides join it anyway
        join = _rigid_map(source, target, stated, near)
        kept = [corners.query(side)[0] < near for side in (source, target)]
        if (lonely := kept[0] != kept[1]).any():
            raise InputError(
                f"periodic sides do not match: of {place(source[lonely.argmax()])} and "
                f"{place(target[lonely.argmax()])}, only one is on this domain's boundary"
            )
        images = moved(join, middles)
        known = any(np.allclose(images, moved(other, middles), 0, near) for other in joins)
        if not known and (tree.query(images)[0] < near).any():
            joins.append(join)
    return joins


def _rigid_map(
    source: np.ndarray, target: np.ndarray, stated: np.ndarray | None, near: float
) -> np.ndarray:
    """A translation, the stated map or its inverse (files differ), or the best rotation."""
    shift, turn = np.eye(4), np.eye(4)
    shift[:3, 3] = (target - source).mean(axis=0)
    flat = max(np.ptp(source[:, 2]), np.ptp(target[:, 2])) < near
    span = 2 if flat else 3
    u, _, vt = np.linalg.svd(
        (target - target.mean(axis=0))[:, :span].T @ (source - source.mean(axis=0))[:, :span]
    )
    u[:, -1] *= np.linalg.det(u @ vt)
    turn[:span, :span] = u @ vt
    turn[:3, 3] = target.mean(axis=0) - turn[:3, :3] @ source.mean(axis=0)
    options = [shift, turn]
    if stated is not None and np.isfinite(stated).all():
        options[1:1] = [stated, np.linalg.pinv(stated)]
    for join in options:
        if abs(moved(join, source) - target).max() < near:
            return join
    worst = np.linalg.norm(moved(shift, source) - target, axis=1).argmax()
    raise InputError(
        f"the sides in $Periodic do not match: no rigid motion takes {place(source[worst])} to "
        f"{place(target[worst])} along with the rest"
    )


def moved(join: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ join[:3, :3].T + join[:3, 3]


def classes(points: np.ndarray, joins: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each boundary point, the index of the first one that is joined to it.

    `sizes` are those of the cells at the points.
    """
    tree = KDTree(points)
    pairs = []
    for join in joins:
        distance, partner = tree.query(moved(join, points))
        pairs.append(np.array([np.arange(len(points)), partner])[:, distance < 4 * NEAR * sizes])
    return pieces(len(points), *np.hstack(pairs))
