"""Nested dissection (George 1973) of a matrix whose unknowns have coordinates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from naturerun.linalg.jit import compiled, inner
from naturerun.linalg.separator import SEPARATOR, cut_flat, cut_smallest

FRONT = 32  # parts this small are not cut again

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Dissection:
    """A fill-reducing order and its tree of separators.

    order: (n,) the unknown at each position.
    nodes: (k, 3) positions (first, start, stop), children before parents. A node eliminates
        start:stop, which may be empty, and its descendants fill first:start.
    """

    order: np.ndarray
    nodes: np.ndarray


def dissect(pattern: sparse.sparray, points: np.ndarray) -> Dissection:
    """Order a symmetric (n, n) pattern by cutting its (n, 3) points with planes.

    The order is valid for any points. It is good when coupled unknowns lie close together.
    """
    pattern, points = sparse.csr_array(pattern), np.array(points, float, order="C")
    graph = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
    size = len(points)
    order, nodes = np.arange(size), np.empty((2 * size + 1, 3), np.int64)
    part, side, local, band = np.zeros((4, size), np.int64)
    vertices = part, *np.zeros((2, size)), side, local
    flow = band, *np.empty((2, size), np.int64), *np.empty((3, 2 * size), np.int64)
    nodes = nodes[: _dissect(graph, points, order, nodes, np.empty((size + 1, 2), np.int64), vertices, flow)]
    return Dissection(order, nodes[np.lexsort((-nodes[:, 0], nodes[:, 2]))])


@compiled
def _dissect(
    graph: tuple,
    points: np.ndarray,
    order: np.ndarray,
    nodes: np.ndarray,
    stack: np.ndarray,
    vertices: tuple,
    flow: tuple,
) -> int:
    """Fill in the order and the nodes, and return their number. vertices, flow: workspace, as `separator` has it."""
    indptr, indices = graph
    part, height, reach, side, scratch = vertices  # part: where an unknown's part starts, or -1 in a separator
    for i in range(len(points)):
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
            if x * x + y * y + z * z > reach[i] * reach[i]:
                reach[i] = math.sqrt(x * x + y * y + z * z)
    stack[0, 0], stack[0, 1] = 0, len(points)
    count, waiting = 0, 1
    while waiting:
        waiting -= 1
        low, high = stack[waiting, 0], stack[waiting, 1]
        size, start, members = high - low, low, order[low:high]
        if size > FRONT:
            x = y = z = 0.0
            for i in members:
                x, y, z = x + points[i, 0], y + points[i, 1], z + points[i, 2]
            centre = x / size, y / size, z / size
            u = _furthest(points, members, centre, (0.0, 0.0, 0.0))
            v = _furthest(points, members, centre, u)
            tries = 12 if size > 4000 else 6 if size > 60 else 3
            best, best_angle = np.inf, 0.0
            for k in range(tries + 1):  # the last pass repeats the best
                angle = np.pi * k / tries if k < tries else best_angle
                c, s = math.cos(angle), math.sin(angle)
                for i in members:
                    height[i] = 0
                    for axis in range(3):
                        height[i] += (points[i, axis] - centre[axis]) * (c * u[axis] + s * v[axis])
                cost = cut_flat(graph, members, vertices)
                if cost < best:
                    best, best_angle = cost, angle
            if best < np.inf:
                cut_smallest(graph, members, vertices, flow)
                at = low
                for label in range(3):
                    start = at
                    for i in members:
                        if side[i] == label:
                            scratch[at] = i
                            part[i] = -1 if label == SEPARATOR else start
                            at += 1
                    if label != SEPARATOR and at > start:
                        stack[waiting, 0], stack[waiting, 1] = start, at
                        waiting += 1
                for j in range(low, high):
                    order[j] = scratch[j]
        nodes[count, 0], nodes[count, 1], nodes[count, 2] = low, start, high
        count += 1
    return count


@inner
def _furthest(points: np.ndarray, members: np.ndarray, centre: Vector, axis: Vector) -> Vector:
    """The direction, square to the axis, in which the members reach furthest from the centre."""
    furthest, direction = 0.0, (0.0, 0.0, 0.0)
    for i in members:
        x, y, z = points[i, 0] - centre[0], points[i, 1] - centre[1], points[i, 2] - centre[2]
        along = x * axis[0] + y * axis[1] + z * axis[2]
        x, y, z = x - along * axis[0], y - along * axis[1], z - along * axis[2]
        length = math.sqrt(x * x + y * y + z * z)
        if length > furthest:
            furthest, direction = length, (x / length, y / length, z / length)
    return direction
