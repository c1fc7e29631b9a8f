"""Vertex separators of a graph whose vertices have heights above a cutting plane.

The graph is (indptr, indices) in compressed rows, and `part` tells which vertices belong together.
`reach` bounds the length of a vertex's edges. Each member gets a label in `side`.
"""

import numpy as np

from naturerun.linalg.jit import inner

BELOW, ABOVE, SEPARATOR = 0, 1, 2
BAND = 1.2  # half the width searched for the smallest separator, in reaches; must exceed one half
_NO_FLOW, _SOURCE, _REACHED = -1, -2, -1


@inner
def cut_flat(
    indptr: np.ndarray,
    indices: np.ndarray,
    members: np.ndarray,
    part: np.ndarray,
    height: np.ndarray,
    reach: np.ndarray,
    side: np.ndarray,
) -> float:
    """Separate at height zero by the vertices just below it. Returns a cost, infinite for no cut."""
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
    return (len(members) - below - above + 1.0) / ((below + 1.0) * above) ** 0.5


@inner
def cut_smallest(
    indptr: np.ndarray,
    indices: np.ndarray,
    members: np.ndarray,
    part: np.ndarray,
    height: np.ndarray,
    reach: np.ndarray,
    side: np.ndarray,
    local: np.ndarray,
) -> None:
    """Relabel by the smallest separator in a band about height zero, if the band has two shores.

    By Menger's theorem it is the minimum cut of a flow along vertex-disjoint paths across the band.
    State 2 v is the way into band vertex v, and 2 v + 1 the way out. `local` is (n,) workspace.
    """
    band = np.zeros(len(members), np.int64)
    count = below = 0
    for i in members:
        local[i] = -1
        if abs(height[i]) <= BAND * reach[i]:
            local[i], band[count] = count, i
            count += 1
        elif height[i] < 0:
            below += 1
    if 10 * min(below, len(members) - count - below) < len(members):
        return
    shore = np.zeros((count, 2), np.int64)
    for v in range(count):
        for p in range(indptr[band[v]], indptr[band[v] + 1]):
            if part[indices[p]] == part[band[v]] and local[indices[p]] < 0:
                shore[v, ABOVE if height[indices[p]] > 0 else BELOW] = 1
    feeder = np.zeros(count, np.int64)  # the vertex before each on its path
    seen, came_from, queue = (
        np.zeros(2 * count, np.int64),
        np.zeros(2 * count, np.int64),
        np.zeros(2 * count, np.int64),
    )
    for v in range(count):
        feeder[v] = _NO_FLOW
    for source in range(count):
        if not shore[source, BELOW] or seen[2 * source] == _REACHED:
            continue
        queue[0], seen[2 * source] = 2 * source, source + 1
        head, tail, end = 0, 1, -1
        while head < tail and end < 0:
            state = queue[head]
            head += 1
            v = state // 2
            leaving = state % 2 == 1
            if leaving and shore[v, ABOVE]:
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
