"""Compiled areas of intersection on the unit sphere. A polygon's sides are great circles."""

import math

import numpy as np

from naturerun.linalg.jit import compiled, inner

Vector = tuple[float, float, float]


@inner
def _along(a: Vector, b: Vector, share: float) -> Vector:
    x, y, z = a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])
    length = math.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length


@inner
def _cap_integral(a: Vector, b: Vector, sine: float, cosine: float) -> float:
    """The integral of 1 - max(z, sine) over longitude, along the arc from a to b.

    Round a polygon it is the area north of that parallel, by Green's theorem.
    """
    dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    # The chord a + t (b - a) meets the parallel's cone where this quadratic in t is zero.
    c2, s2 = cosine * cosine, sine * sine
    square = c2 * dz * dz - s2 * (dx * dx + dy * dy)
    half = c2 * a[2] * dz - s2 * (a[0] * dx + a[1] * dy)
    constant = c2 * a[2] * a[2] - s2 * (a[0] * a[0] + a[1] * a[1])
    pivot = -half - math.copysign(math.sqrt(max(half * half - square * constant, 0.0)), half)
    first, second = pivot / square, constant / pivot
    first, second = first if 0 < first < 1 else 1.0, second if 0 < second < 1 else 1.0
    total, start, p = 0.0, 0.0, a
    for stop in (min(first, second), max(first, second), 1.0):
        if stop > start:
            q = _along(a, b, stop)
            turn, flat = p[0] * (q[1] - p[1]) - p[1] * (q[0] - p[0]), p[0] * q[0] + p[1] * q[1]
            x, y, z = p[0] + q[0], p[1] + q[1], p[2] + q[2]
            if z * cosine >= sine * math.sqrt(x * x + y * y):
                total += 2 * math.atan2(turn, (1 + p[2]) * (1 + q[2]) + flat)  # the triangle with the pole
            else:
                total += (1 - sine) * math.atan2(turn, flat)
            start, p = stop, q
    return total


@compiled
def areas_poleward(
    corners: np.ndarray, polygon: np.ndarray, west: np.ndarray, east: np.ndarray, latitude: np.ndarray, out: np.ndarray
) -> None:
    """out[k]: the signed area of corners[polygon[k]] between two meridians and north of a parallel.

    corners: (n, v, 3), clear of the South Pole. west, east, latitude: (k, 2) sines and cosines; the meridians are
    under 180 degrees apart.
    """
    sides = corners.shape[1]
    for k in range(len(polygon)):
        i, total = polygon[k], 0.0
        for side in range(sides):
            after = side + 1 if side + 1 < sides else 0
            a = corners[i, side, 0], corners[i, side, 1], corners[i, side, 2]
            b = corners[i, after, 0], corners[i, after, 1], corners[i, after, 2]
            start, stop = 0.0, 1.0
            for nx, ny in ((-west[k, 0], west[k, 1]), (east[k, 0], -east[k, 1])):
                at_a, at_b = nx * a[0] + ny * a[1], nx * b[0] + ny * b[1]
                if at_a < 0:
                    start = max(start, at_a / (at_a - at_b) if at_b > 0 else 1.0)
                elif at_b < 0:
                    stop = min(stop, at_a / (at_a - at_b))
            if stop > start:
                total += _cap_integral(_along(a, b, start), _along(a, b, stop), latitude[k, 0], latitude[k, 1])
        out[k] = total


@compiled
def areas_shared(first: np.ndarray, second: np.ndarray, pairs: np.ndarray, ring: np.ndarray, out: np.ndarray) -> None:
    """out[k]: the area common to first[pairs[k, 0]] and second[pairs[k, 1]], of (n, v, 3) corners.

    The first is clipped to each triangle of a fan over the second (Sutherland and Hodgman 1974). The triangles
    count with their sign, so neither polygon need be convex, and either may run clockwise. ring: (2, 8 v, 3) workspace.
    """
    for k in range(len(pairs)):
        i, j, total = pairs[k, 0], pairs[k, 1], 0.0
        for blade in range(1, second.shape[1] - 1):
            a, b, c = _corner(second, j, 0), _corner(second, j, blade), _corner(second, j, blade + 1)
            turn = _volume(a, b, c)
            if turn == 0:
                continue
            count, now, sign = first.shape[1], 0, math.copysign(1.0, turn)
            for m in range(count):
                ring[0, m, 0], ring[0, m, 1], ring[0, m, 2] = _corner(first, i, m)
            for tail, head in ((a, b), (b, c), (c, a)):
                kept, p = 0, _corner(ring, now, max(count - 1, 0))
                at_p = sign * _volume(tail, head, p)
                for m in range(count):
                    q = _corner(ring, now, m)
                    at_q = sign * _volume(tail, head, q)
                    if (at_p < 0) != (at_q < 0):
                        crossing = _along(p, q, at_p / (at_p - at_q))
                        ring[1 - now, kept, 0], ring[1 - now, kept, 1], ring[1 - now, kept, 2] = crossing
                        kept += 1
                    if at_q >= 0:
                        ring[1 - now, kept, 0], ring[1 - now, kept, 1], ring[1 - now, kept, 2] = q
                        kept += 1
                    p, at_p = q, at_q
                count, now = kept, 1 - now
            for m in range(1, count - 1):
                total += sign * _triangle(_corner(ring, now, 0), _corner(ring, now, m), _corner(ring, now, m + 1))
        out[k] = abs(total)


@inner
def _corner(corners: np.ndarray, polygon: int, number: int) -> Vector:
    return corners[polygon, number, 0], corners[polygon, number, 1], corners[polygon, number, 2]


@inner
def _volume(a: Vector, b: Vector, c: Vector) -> float:
    """a . (b x c), from differences, which keep their digits in a small triangle."""
    ux, uy, uz, vx, vy, vz = b[0] - a[0], b[1] - a[1], b[2] - a[2], c[0] - a[0], c[1] - a[1], c[2] - a[2]
    return a[0] * (uy * vz - uz * vy) + a[1] * (uz * vx - ux * vz) + a[2] * (ux * vy - uy * vx)


@inner
def _triangle(a: Vector, b: Vector, c: Vector) -> float:
    cosines = 1.0
    for axis in range(3):
        cosines += a[axis] * b[axis] + b[axis] * c[axis] + c[axis] * a[axis]
    return 2 * math.atan2(_volume(a, b, c), cosines)
