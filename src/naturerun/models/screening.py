"""Decide from the coarse data which covariates to use.

A covariate's fine detail goes into the members in full, while its coefficient rests on its coarse
means. For one that is mostly fine detail, such as noise, a chance coefficient would do real harm.
"""

import numpy as np

from naturerun.solvers.constraint import Constraint

THRESHOLD = 5.0  # of the t statistic, which the filter below spreads about 1.4 times too wide


def informative(constraint: Constraint, covariates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(p,) which of the (N, p) covariates explain the contrasts between neighbours in the (M,) values."""
    scaled = covariates / (covariates.std(axis=0) + 1e-300 + 1e-9 * abs(covariates).max(axis=0))
    coarse = np.column_stack([constraint.matrix @ scaled, values - values.mean()])
    contrasts = coarse - constraint.smooth(coarse, 1)
    design, target = contrasts[:, :-1], contrasts[:, -1]
    varies = np.linalg.norm(design, axis=0) > 1e-9 * np.sqrt(len(values))
    left = target - design @ np.linalg.lstsq(design, target)[0]
    local = constraint.smooth(left**2, 9) + 1e-3 * np.mean(left**2) + 1e-24 * np.mean(target**2) + 1e-300
    contrasts = contrasts / np.sqrt(local)[:, None]
    kept = np.zeros(design.shape[1], bool)
    # Covariates enter one at a time, so that of two alike one is kept, not neither.
    while (candidates := np.flatnonzero(varies & ~kept)).size and kept.sum() + 3 < len(values):
        chosen = contrasts[:, np.flatnonzero(kept)]
        rest = contrasts - chosen @ np.linalg.lstsq(chosen, contrasts)[0]
        lengths = np.linalg.norm(rest, axis=0)
        novel = lengths[candidates] > 1e-6 * np.linalg.norm(contrasts[:, candidates], axis=0)
        correlation = (
            novel * (rest[:, -1] @ rest[:, candidates]) / np.maximum(lengths[-1] * lengths[candidates], 1e-300)
        )
        best = int(abs(correlation).argmax())
        if correlation[best] ** 2 * (len(values) - kept.sum() - 2) <= THRESHOLD**2 * (1 - correlation[best] ** 2):
            break
        kept[candidates[best]] = True
    return kept
