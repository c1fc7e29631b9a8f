"""The low-rank term given the data, from the Gram matrix of [AX, AS, y]."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from naturerun.solvers.gram import Gram


@dataclass(frozen=True)
class State:
    """beta: (p,). k_root: (r, r) F. scale: a factor on the Gram matrix's covariance D^-1."""

    beta: np.ndarray
    k_root: np.ndarray
    scale: float = 1.0


@dataclass(frozen=True)
class Effects:
    """eta given y, with (r,) mean and covariance root root'. deviance: -2 ln L, with its constant."""

    mean: np.ndarray
    root: np.ndarray
    deviance: float


def expect(gram: Gram, state: State) -> Effects:
    """The E-step, and the marginal likelihood that comes with it."""
    gram = gram.scaled(state.scale)
    basis_gram, score, square = residual_terms(gram, state)
    inner = state.k_root.T @ basis_gram @ state.k_root + np.eye(len(score))
    lower = linalg.cholesky(inner, lower=True)
    root = linalg.solve_triangular(lower, state.k_root.T, lower=True).T
    whitened = root.T @ score
    logdet = gram.logdet + 2 * np.log(lower.diagonal()).sum()
    deviance = gram.count * np.log(2 * np.pi) + logdet + square - whitened @ whitened
    if not np.isfinite(deviance):
        raise np.linalg.LinAlgError("the likelihood is not finite")
    return Effects(root @ whitened, root, float(deviance))


def residual_terms(gram: Gram, state: State) -> tuple[np.ndarray, np.ndarray, float]:
    """(AS)' D AS, (AS)' D e and e' D e, for e = y - AX beta."""
    p = len(state.beta)
    residual = np.r_[-state.beta, np.zeros(len(state.k_root)), 1]
    weighed = gram.matrix @ residual
    return gram.matrix[p:-1, p:-1], weighed[p:-1], float(residual @ weighed)
