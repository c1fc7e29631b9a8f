"""Sparse symmetric positive definite algebra: ordering, Cholesky and selected inversion."""

from naturerun.linalg.cholesky import Cholesky, backend
from naturerun.linalg.dissection import Dissection, dissect
from naturerun.linalg.inverse import quadratic_diagonal
from naturerun.linalg.threads import one_thread

__all__ = ["Cholesky", "Dissection", "backend", "dissect", "one_thread", "quadratic_diagonal"]
