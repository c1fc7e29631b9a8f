"""Sparse symmetric algebra: ordering, factorisation and selected inversion."""

from naturerun.linalg.cholesky import Cholesky, backend
from naturerun.linalg.dissection import Dissection, dissect
from naturerun.linalg.inverse import covering, quadratic_diagonal
from naturerun.linalg.multifrontal import Factor
from naturerun.linalg.threads import one_thread

__all__ = ["Cholesky", "Dissection", "Factor", "backend", "covering", "dissect", "one_thread", "quadratic_diagonal"]
