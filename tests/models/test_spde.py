import numpy as np
import pytest
from scipy import ndimage, sparse, special
from support import assert_close, globe, weather

from naturerun.grids import Rectilinear, aggregate, isea4h
from naturerun.grids.sphere import to_degrees, to_vectors
from naturerun.linalg import Cholesky, dissect, quadratic_diagonal
from naturerun.models.spde import fitting as spde_fitting
from naturerun.models.spde.field import SpdeFit
from naturerun.solvers.conditional import Conditional, Noise
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.tiles import TiledConditional, tiles


def stationary(mesh, kappa):
    """The precision of the field whose Matern variance is one."""
    fit = SpdeFit(
        mesh.points[:1], 1.0, np.zeros(1), np.array([4 * np.pi * kappa**2]), kappa, np.inf, np.zeros((1, 3, 3)), 0
    )
    return fit.prior(mesh, np.ones((mesh.size, 1))).precision


def covariances(precision, mesh, cell):
    return Cholesky(precision, dissect(precision, mesh.points).order).solve(np.eye(1, mesh.size, cell)[0])


def test_on_the_plane_the_covariance_is_matern():
    mesh, middle = Rectilinear.square(121, 0, 121).mesh(), 121**2 // 2
    reach = np.maximum(np.linalg.norm(mesh.points - mesh.points[middle], axis=1) / 7, 1e-9)
    assert_close(covariances(stationary(mesh, 1 / 7), mesh, middle), reach * special.k1(reach), 0.015)


@pytest.mark.parametrize(("mesh", "spread"), [(isea4h(5).mesh, 0.015), (globe(90, 180).mesh(), 0.025)])
def test_on_the_sphere_the_variance_is_even_and_the_covariance_is_materns_series(mesh, spread):
    degrees = np.arange(1500)
    series = (2 * degrees + 1) * 4**2 / (4**2 + degrees * (degrees + 1)) ** 2
    precision = stationary(mesh, 4.0)
    variance = quadratic_diagonal(precision, sparse.eye_array(mesh.size, format="csr"), mesh.points)
    assert np.ptp(variance) < spread * series.sum()
    for place in [(11.25, 58.28), (0, 90), (40, -10)]:
        cell = int((mesh.points @ to_vectors(*place)).argmax())
        expected = np.polynomial.legendre.legval(mesh.points @ mesh.points[cell], series)
        assert_close(covariances(precision, mesh, cell), expected, spread + 0.01)


def halves(coarse, factor):
    fine = coarse.refine(factor)
    return Constraint(fine.mesh(), aggregate(coarse.locate(fine.points), fine.areas).matrix)


def test_calm_regions_stay_calm_and_ridges_are_followed():
    coarse = Rectilinear.square(40, 0, 40)
    ridges = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((40, 40)), (0.7, 3)).ravel()
    rough = coarse.points[:, 1] > 20
    fit = spde_fitting.fit_spde(halves(coarse, 2), np.ones((1600, 1)), np.where(rough, 1, 0.01) * ridges, 4)
    assert np.median(fit.variance[rough]) > 300 * np.median(fit.variance[~rough])
    assert np.median(fit.stretch[rough, 1, 1]) > 0.5  # it varies fastest along y


@pytest.fixture(scope="module")
def tiled_problem():
    coarse, mesh = globe(60, 120), isea4h(6).mesh
    lon, lat = to_degrees(coarse.points)
    observed = (np.hypot(lon - 20, lat) > 8) & (np.random.default_rng(0).random(coarse.size) > 0.02)
    means = aggregate(coarse.locate(mesh.points), mesh.areas, observed)
    fit = spde_fitting.fit_spde(halves(coarse, 2), np.ones((coarse.size, 1)), weather(lon, lat), 2.4)
    return Constraint(mesh, means.matrix), fit, weather(lon, lat)[means.cells]


def test_tiles_repeat_the_direct_members_with_no_seams(tiled_problem):
    constraint, fit, values = tiled_problem
    cores = [tile.cells[tile.core] for tile in tiles(constraint, 20_000)]
    assert len(cores) > 3
    assert sorted(np.concatenate(cores)) == list(range(constraint.mesh.size))

    def prior_on(mesh, _=None):
        return fit.prior(mesh, np.ones((mesh.size, 1)))

    direct = Conditional(constraint, prior_on(constraint.mesh), values).solve(Noise((1,)), range(2), sd=True)
    tiled = TiledConditional(constraint, prior_on, values, 20_000).solve(Noise((1,)), range(2), sd=True)
    unit = np.maximum(direct.sd, 0.1 * np.median(direct.sd))
    assert 0 < (abs(tiled.members - direct.members) / unit).max() < 0.01
    assert (abs(tiled.mean - direct.mean) / unit).max() < 0.01
    assert (abs(tiled.sd - direct.sd) / unit).max() < 1e-4
    assert_close(constraint.matrix @ tiled.members[1], values, 1e-14)


def test_tiles_on_a_lattice_repeat_any_members_whatever_else_is_asked_for():
    coarse = Rectilinear.square(60, 0, 60)
    constraint, values = halves(coarse, 3), weather(*coarse.points.T[:2])
    fit = spde_fitting.fit_spde(halves(coarse, 2), np.ones((coarse.size, 1)), values, 3)

    def prior_on(mesh, _=None):
        return fit.prior(mesh, np.ones((mesh.size, 1)))

    direct = Conditional(constraint, prior_on(constraint.mesh), values).solve(Noise((1,)), range(6, 10), sd=True)
    tiled = TiledConditional(constraint, prior_on, values, 15_000)
    members = tiled.draw(Noise((1,)), range(6, 10))
    assert 0 < (abs(members - direct.members) / direct.sd).max() < 0.01
    assert (tiled.draw(Noise((1,)), range(9, 10)) == members[-1]).all()


def test_a_fit_in_tiles_is_the_direct_fit(monkeypatch):
    coarse = Rectilinear.square(70, 0, 70)
    problem = halves(coarse, 2), np.ones((coarse.size, 1)), weather(*coarse.points.T[:2]), 4
    direct = spde_fitting.fit_spde(*problem)
    monkeypatch.setattr(spde_fitting, "direct_limit", lambda: 12_000)
    assert 0 < abs(spde_fitting.fit_spde(*problem).variance / direct.variance - 1).max() < 0.01
