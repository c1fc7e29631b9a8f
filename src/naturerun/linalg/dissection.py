"""Nested dissection (George 1973) of a matrix whose unknowns have coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from naturerun.linalg.jit import compiled, inner
from naturerun.linalg.separator import SEPARATOR, cut_flat, cut_smallest

LEAF = 8  # parts this small are not cut again
FRONT = 32  # parts this small are one dense block in the tree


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
    pattern = sparse.csr_array(pattern)
    graph = (
        pattern.indptr.astype(np.int64),
        pattern.indices.astype(np.int32),
        np.array(points, float, order="C"),
    )
    order, nodes = _dissect(*graph)
    return Dissection(order, nodes[np.lexsort((-nodes[:, 0], nodes[:, 2]))])


@compiled
def _dissect(indptr: np.ndarray, indices: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = len(points)
    reach = np.zeros(n)
    for i in range(n):
        for p in range(indptr[i], indptr[i + 1]):
            reach[i] = max(reach[i], _distance(points, i, indices[p]))
    order = np.arange(n)
    nodes = np.zeros((2 * n + 1, 3), np.int64)
    count = 0
    part = np.zeros(n, np.int64)  # where each unknown's part starts, or -1 once it is in a separator
    height = np.zeros(n)
    side = np.zeros(n, np.int8)
    scratch = np.zeros(n, np.int64)
    stack = [(0, n, n + FRONT + 1)]
    while stack:
        low, high, parent_size = stack.pop()
        size = high - low
        start = low
        if size > LEAF:
            members = order[low:high]
            u, v = _axes(points, members)
            tries = 12 if size > 4000 else 6 if size > 60 else 2
            best, best_angle = np.inf, 0.0
            for k in range(tries):
                _heights(points, members, u, v, np.pi * k / tries, height)
                cost = cut_flat(indptr, indices, members, part, height, reach, side)
                if cost < best:
                    best, best_angle = cost, np.pi * k / tries
            if best < np.inf:
                _heights(points, members, u, v, best_angle, height)
                cut_flat(indptr, indices, members, part, height, reach, side)
                cut_smallest(indptr, indices, members, part, height, reach, side, scratch)
                at = low
                for label in range(3):
                    start = at
                    for i in members:
                        if side[i] == label:
                            scratch[at] = i
                            part[i] = -1 if label == SEPARATOR else start
                            at += 1
                    if label != SEPARATOR and at > start:
                        stack.append((start, at, size))
                for j in range(low, high):
                    order[j] = scratch[j]
        if size <= FRONT:
            start = low
        if parent_size > FRONT:
            nodes[count, 0], nodes[count, 1], nodes[count, 2] = low, start, high
            count += 1
    return order, nodes[:count]


@inner
def _distance(points: np.ndarray, i: int, j: int) -> float:
    total = 0.0
    for d in range(3):
        total += (points[i, d] - points[j, d]) ** 2
    return total**0.5


@inner
def _axes(points: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two leading principal axes of the members, by a few steps of subspace iteration."""
    centre, moments, axes, image = np.zeros(3), np.zeros((3, 3)), np.zeros((2, 3)), np.zeros(3)
    for i in members:
        for a in range(3):
            centre[a] += points[i, a] / len(members)
    for i in members:
        for a in range(3):
            for b in range(3):
                moments[a, b] += (points[i, a] - centre[a]) * (points[i, b] - centre[b])
    axes[0, 0], axes[0, 1], axes[0, 2], axes[1, 0], axes[1, 1], axes[1, 2] = 0.8, 0.5, 0.3, -0.4, 0.7, 0.6
    for _ in range(12):
        for k in range(2):
            overlap = norm = 0.0
            for a in range(3):
                image[a] = moments[a, 0] * axes[k, 0] + moments[a, 1] * axes[k, 1] + moments[a, 2] * axes[k, 2]
                overlap += k * image[a] * axes[0, a]
            for a in range(3):
                image[a] -= overlap * axes[0, a]
                norm += image[a] ** 2
            for a in range(3):
                axes[k, a] = image[a] / norm**0.5 if norm > 0 else 0.0
    return axes[0], axes[1]


@inner
def _heights(
    points: np.ndarray, members: np.ndarray, u: np.ndarray, v: np.ndarray, angle: float, height: np.ndarray
) -> None:
    """Set the members' heights above a plane through their centre, whose normal turns from u to v."""
    c, s = np.cos(angle), np.sin(angle)
    x, y, z = c * u[0] + s * v[0], c * u[1] + s * v[1], c * u[2] + s * v[2]
    total = 0.0
    for i in members:
        height[i] = points[i, 0] * x + points[i, 1] * y + points[i, 2] * z
        total += height[i]
    for i in members:
        height[i] -= total / len(members)
