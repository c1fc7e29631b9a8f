"""Vertex separators of a graph whose vertices have heights above a cutting plane.

graph: (indptr, indices) in compressed rows. vertices: (n,) arrays (part, height, reach, side, local), in which `part`
tells which vertices belong together, `reach` bounds the length of a vertex's edges, each member gets a label in `side`,
and `local` is workspace. flow: more workspace, three arrays of n whole numbers and three of 2 n.
"""

import math

import numpy as np

from naturerun.linalg.jit import inner

BELOW, ABOVE, SEPARATOR = 0, 1, 2
BAND = 1.2  # half the width searched for the smallest separator, in reaches; must exceed one half
_LOWER, _UPPER = 1, 2  # the shores of the band that a vertex touches
_NO_FLOW, _SOURCE, _REACHED = -1, -2, -1


@inner
def cut_flat(graph: tuple, members: np.ndarray, vertices: tuple) -> float:
    """Separate at height zero by the vertices just below it. Returns a cost, infinite for no cut."""
    (indptr, indices), (part, height, reach, side, _) = graph, vertices
    below = above = 0
    for i in members:
        side[i] = ABOVE if height[i] > 0 else BELOW
        if 0 <= -height[i] <= reach[i] * 1.000001:
            for p in range(indptr[i], indptr[i + 1]):
                if part[indices[p]] == part[i] and height[indices[p]] > 0:
                    side[i] = SEPARATOR
                    break
        below += side[i] == BELOW
        above += side[i] == ABOVE
    if above == 0 or above == len(members):
        return np.inf
    return (len(members) - below - above + 1.0) / math.sqrt((below + 1.0) * above)


@inner
def cut_smallest(graph: tuple, members: np.ndarray, vertices: tuple, flow: tuple) -> None:
    """Relabel by the smallest separator in a band about height zero, if the band has two shores.

    By Menger's theorem it is the minimum cut of a flow along vertex-disjoint paths across the band.
    State 2 v is the way into band vertex v, and 2 v + 1 the way out.
    """
    (indptr, indices), (part, height, reach, side, local) = graph, vertices
    band, shores, feeder, seen, came_from, queue = flow  # feeder: the vertex before each on its path
    count = below = 0
    for i in members:
        local[i] = -1
        if abs(height[i]) <= BAND * reach[i]:
            local[i], band[count] = count, i
            count += 1
        elif height[i] < 0:
            below += 1
    if 10 * below < len(members) or 10 * (len(members) - count - below) < len(members):
        return
    for v in range(count):
        shores[v], feeder[v], seen[2 * v], seen[2 * v + 1] = 0, _NO_FLOW, 0, 0
        for p in range(indptr[band[v]], indptr[band[v] + 1]):
            if part[indices[p]] == part[band[v]] and local[indices[p]] < 0:
                shores[v] |= _UPPER if height[indices[p]] > 0 else _LOWER
    for source in range(count):
        if not shores[source] & _LOWER or seen[2 * source] == _REACHED:
            continue
        queue[0], seen[2 * source] = 2 * source, source + 1
        head, tail, end = 0, 1, -1
        while head < tail and end < 0:
            state = queue[head]
            head += 1
            v = state // 2
            leaving = state % 2 == 1
            if leaving and shores[v] & _UPPER:
                end = state
            first, last = indptr[band[v]], indptr[band[v] + 1]
            for p in range(first if leaving else last, last + 1):
                step = -1
                if p < last:
                    u = indices[p]
                    if part[u] == part[band[v]] and local[u] >= 0 and local[u] != v:
                        step = 2 * local[u]
                elif feeder[v] == _NO_FLOW:
                    step = 2 * v + 1
                elif leaving:
                    step = 2 * v
                elif feeder[v] >= 0:
                    step = 2 * feeder[v] + 1
                if step >= 0 and seen[step] != _REACHED and seen[step] != source + 1:
                    seen[step], came_from[step], queue[tail] = source + 1, state, step
                    tail += 1
        if end < 0:  # no later path can pass through what a failed search reached
            for k in range(tail):
                seen[queue[k]] = _REACHED
            continue
        while end != 2 * source:
            if end % 2 == 0:
                feeder[end // 2] = _NO_FLOW if came_from[end] == end + 1 else came_from[end] // 2
            end = came_from[end]
        feeder[source], seen[2 * source] = _SOURCE, _REACHED
    for i in members:
        if local[i] < 0:
            side[i] = ABOVE if height[i] > 0 else BELOW
        elif seen[2 * local[i] + 1] == _REACHED:
            side[i] = BELOW
        else:
            side[i] = SEPARATOR if seen[2 * local[i]] == _REACHED else ABOVE
