"""The variance of the white noise, from the foot of the semivariogram (Kang, Cressie and Shi 2010)."""

import numpy as np
from scipy.spatial import KDTree

from naturerun.solvers.constraint import Constraint

NEIGHBOURS = 12


def estimate_nugget(constraint: Constraint, residuals: np.ndarray) -> float:
    """sigma2_eps at the fine scale, from (M,) detrended coarse values. Zero for a smooth field.

    A straight line through the semivariances of near pairs is followed back to lag zero.
    """
    centres = constraint.centres
    if len(centres) <= NEIGHBOURS:
        return 0.0
    lags, others = (found[:, 1:] for found in KDTree(centres).query(centres, NEIGHBOURS + 1))
    semivariances = (residuals[:, None] - residuals[others]) ** 2 / 2
    # A pair holds the nugget times the mean of its two entries of A A'.
    noise = (constraint.norms[:, None] + constraint.norms[others]) / 2
    foot = np.ones(lags.size)
    if not constraint.disjoint:
        # The noise of shared fine cells cancels. Near pairs share the most, which must not be taken for a slope.
        pairs = np.repeat(np.arange(len(centres)), NEIGHBOURS), others.ravel()
        noise = noise.ravel() - constraint.outer[pairs]
        foot = noise / noise.mean()
    design = np.stack([foot, lags.ravel() / lags.mean()], axis=1)
    intercept = np.linalg.lstsq(design, semivariances.ravel())[0][0]
    return float(np.clip(intercept, 0, semivariances.mean()) / noise.mean())
