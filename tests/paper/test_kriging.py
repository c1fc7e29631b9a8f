import numpy as np
import pytest
from support import assert_close, small_problem

from naturerun.grids import PLANE, Rectilinear
from naturerun.paper.kriging import Exponential, fit_exponential, krige_blocks
from naturerun.paper.local_kriging import krige_locally, nearest_data


def test_block_kriging_agrees_with_dense():
    constraint, *_ = small_problem("plane")
    a, points = constraint.matrix.toarray(), constraint.mesh.points
    sigma = 2 * np.exp(-PLANE.distance(points[:, None], points) / 5) + 0.2 * np.eye(len(points))
    values, gain = np.random.default_rng(0).standard_normal(len(a)), sigma @ a.T @ np.linalg.inv(a @ sigma @ a.T)
    mean, sd = krige_blocks(Exponential(2, 5, 0.2), points, constraint.matrix, values)
    assert_close(mean, gain @ values)
    assert_close(sd**2, (sigma - gain @ a @ sigma).diagonal())


def test_maximum_likelihood_recovers_a_point_process():
    points, truth = Rectilinear.square(32, 0, 32).points, Exponential(2, 3, 0.4)
    covariance = truth.between(points, points) + 0.4 * np.eye(len(points))
    values = 7 + np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(len(points))
    model, beta = fit_exponential(points, np.ones((len(points), 1)), values)
    assert model.sill / model.scale == pytest.approx(2 / 3, rel=0.3)  # what one field can pin down
    assert model.nugget == pytest.approx(0.4, abs=0.15)
    assert beta == pytest.approx([7], abs=1)


@pytest.mark.parametrize("nugget", [0.0, 0.05])
def test_batched_windows_agree_with_one_dense_fit_each(nugget):
    rng = np.random.default_rng(0)
    points, targets = (rng.random((count, 3)) * [1, 1, 0] for count in (80, 9))
    values, near = np.sin(4 * points[:, 0]) + 0.2 * rng.standard_normal(80), nearest_data(points, targets, 12)
    near[::2, -3:] = -1
    near[7], near[8] = near[1, ::-1], near[0]  # shared windows
    scales, shares = [0.1, 0.5, 2], np.geomspace(1e-5, 1e2, 10) if nugget else [1e-9]
    mean, sd = krige_locally(PLANE, points, values, near, targets, nugget, np.array(scales))
    for k, window in enumerate(near):
        sites, data, trials = points[window[window >= 0]], values[window[window >= 0]], []
        for scale, share in [(scale, share) for scale in scales for share in shares]:
            matrix = Exponential(1, scale, 0).between(sites, sites) + share * np.eye(len(sites))
            system = np.block([[matrix, np.ones((len(sites), 1))], [np.ones(len(sites)), 0]])
            square = np.r_[data, 0] @ np.linalg.solve(system, np.r_[data, 0])
            sill = nugget / share if nugget else square / (len(sites) - 1)
            cross = np.r_[Exponential(1, scale, 0).between(sites, targets[[k]])[:, 0], 1]
            weights = np.linalg.solve(system, cross)
            deviance = np.linalg.slogdet(system)[1] + (len(sites) - 1) * np.log(sill) + square / sill
            trials.append((deviance, weights[:-1] @ data, np.sqrt(sill * (1 - weights @ cross))))
        assert_close([mean[k], sd[k]], min(trials)[1:], 1e-6)
