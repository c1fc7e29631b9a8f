"""Linear finite elements on the triangles that join cell centres."""

import numpy as np
from scipy import sparse

from naturerun.grids.mesh import Mesh, edge_matrix
from naturerun.grids.sphere import dot

# Next to a pole, latitude-longitude cells are slivers whose stiffness would swamp double precision.
# Beyond this ratio of length to width a triangle is treated as no thinner.
MAX_ASPECT = 200.0


def stiffness(mesh: Mesh, stretch: np.ndarray | None = None) -> sparse.csr_array:
    """(n, n) G, such that G x / areas is minus the Laplacian of x. No flux crosses the mesh's edge.

    stretch: (n, 3, 3) traceless tensors in each cell's tangent plane. Lengths are measured in the metric
        exp(stretch), which keeps areas, so a field varies fastest along the leading eigenvector.
    """
    corner, first, second = mesh.triangles.T
    a, b = _legs(mesh)
    aa, ab, bb = dot(a, a), dot(a, b), dot(b, b)
    widen_a, widen_b = (
        np.sqrt(np.maximum(1, q / np.maximum(p, 1e-300) / MAX_ASPECT**2)) for p, q in [(aa, bb), (bb, aa)]
    )
    if stretch is not None:
        amount = np.sqrt(np.einsum("nij,nij->n", stretch, stretch) / 2 + 1e-30)
        even, tensors = np.cosh(amount)[corner], (stretch * (np.sinh(amount) / amount)[:, None, None])[corner]
        turned_a, turned_b = (np.einsum("tij,tj->ti", tensors, leg) for leg in (a, b))
        aa, ab, bb = even * aa + dot(a, turned_a), even * ab + dot(b, turned_a), even * bb + dot(b, turned_b)
    gram = aa * bb - ab**2
    sound = gram > 1e-4 * aa * bb  # collapsed triangles carry nothing
    scale = sound / (2 * mesh.layers * np.sqrt(np.where(sound, gram, 1)))
    across = ab / (widen_a * widen_b)
    weights = np.concatenate([bb / widen_a**2 - across, aa / widen_b**2 - across, across]) * np.tile(scale, 3)
    links = np.stack([np.r_[corner, corner, first], np.r_[first, second, second]], axis=1)
    coupling = edge_matrix(links, mesh.size, weights)
    return (sparse.diags_array(coupling.sum(axis=1)) - coupling).tocsr()


def gradients(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    """(t, 3) the gradient of (n,) values on each triangle, zero on collapsed ones."""
    corner, first, second = mesh.triangles.T
    a, b = _legs(mesh)
    aa, ab, bb = dot(a, a), dot(a, b), dot(b, b)
    along_a, along_b = values[first] - values[corner], values[second] - values[corner]
    gram = aa * bb - ab**2
    gram = np.where(gram > 1e-4 * aa * bb, gram, np.inf)
    return ((bb * along_a - ab * along_b) / gram)[:, None] * a + ((aa * along_b - ab * along_a) / gram)[:, None] * b


def _legs(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    corner, first, second = (mesh.points[cells] for cells in mesh.triangles.T)
    return first - corner, second - corner
