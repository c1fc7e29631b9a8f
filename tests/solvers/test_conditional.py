"""Every model against dense algebra, and the four parts of the paper's Proposition 1."""

import numpy as np
import pytest
from support import Dense, assert_close, small_problem

from naturerun.grids import Rectilinear, aggregate
from naturerun.models.lowrank.fitting import LowRankFit
from naturerun.models.spde.fitting import fit_spde
from naturerun.solvers.conditional import BLOCK, Conditional, Noise
from naturerun.solvers.constraint import Constraint

MODELS = [("frk", 0.0), ("frk", 0.2), ("fgp", 0.0), ("fgp", 0.2), ("spde", 0.0)]


def build(kind, model, nugget):
    constraint, design, basis = small_problem(kind)
    rng = np.random.default_rng(1)
    values = constraint.matrix @ (np.sin(constraint.mesh.points[:, 0]) + rng.standard_normal(len(design)))
    if model == "spde":
        fit = fit_spde(constraint, constraint.matrix @ design, values, 3)
        fit = type(fit)(**vars(fit) | {"kappa": 0.5})  # so that the dense inverse is itself good to 1e-8
    else:
        k_root = rng.standard_normal((basis.size, basis.size))
        k_root[:, 3:] = 0  # K is singular, as EM leaves it
        fit = LowRankFit(model, basis, np.array([3.0, 0.5]), k_root, 0.7, 0.16 * (model == "fgp"), nugget, [], 0)
    prior = fit.prior(constraint.mesh, design)
    return Conditional(constraint, prior, values), Dense(prior, constraint)


class UnitNoise:
    """Gives member k the k-th unit vector, so that the members spell out the sampler's linear map."""

    def __init__(self, sizes):
        self.starts = np.cumsum([0, *sizes])

    def normals(self, term, members, size):
        return np.equal.outer(self.starts[term] + np.arange(size), members.start + np.arange(BLOCK)).astype(float)


def sampler_covariance(model):
    size, basis = len(model.mean), model.prior.basis
    sizes = [size, 0 if basis is None else basis.shape[1], size * (model.prior.nugget > 0)]
    errors = model.draw(UnitNoise(sizes), range(sum(sizes))) - model.mean
    return errors.T @ errors


@pytest.mark.parametrize("kind", ["plane", "hexagons", "latlon"])
@pytest.mark.parametrize(("name", "nugget"), MODELS)
def test_mean_variances_and_members_agree_with_dense(backend, kind, name, nugget):
    model, dense = build(kind, name, nugget)
    assert_close(model.mean, dense.mean(model.values))
    assert_close(model.sd() ** 2, dense.covariance.diagonal())
    assert_close(sampler_covariance(model), dense.covariance)  # Proposition 1, part 2
    members = model.draw(Noise((0,)), range(3))
    assert_close(members @ dense.a.T, np.tile(model.values, (3, 1)), 1e-13)  # part 1


@pytest.mark.parametrize(("name", "nugget"), MODELS)
def test_members_have_the_marginal_law_and_twice_the_kriging_error(name, nugget):
    model, dense = build("plane", name, nugget)
    expected = dense.a @ dense.trend

    def mean_given(values):
        return Conditional(model.constraint, model.prior, values).mean

    gain = np.array([mean_given(expected + unit) - dense.trend for unit in np.eye(len(expected))]).T @ dense.a
    noise, miss = sampler_covariance(model), gain - np.eye(len(gain))
    assert_close(mean_given(expected), dense.trend)  # part 3
    assert_close(gain @ dense.sigma @ gain.T + noise, dense.sigma)
    assert_close(miss @ dense.sigma @ miss.T + noise, 2 * dense.covariance)  # part 4


def test_the_random_numbers_are_standard_and_independent():
    model, dense = build("plane", "fgp", 0.2)
    members = model.draw(Noise((3,)), range(4000))
    assert abs((members.mean(axis=0) - model.mean) / model.sd()).max() < 4.5 / np.sqrt(4000)
    assert_close(np.cov(members.T), dense.covariance, 0.1)


def test_signal_leaves_out_the_nugget():
    model, dense = build("plane", "fgp", 0.2)
    gain = np.linalg.solve(dense.coarse, dense.a @ dense.signal).T
    mean, sd = model.signal()
    assert_close(mean, dense.trend + gain @ (model.values - dense.a @ dense.trend))
    assert_close(sd**2, (dense.signal - gain @ dense.a @ dense.signal).diagonal())


def test_a_member_depends_only_on_the_seed_and_its_number(backend):
    model, _ = build("hexagons", "fgp", 0.2)
    many = model.draw(Noise((5,)), range(20))
    assert (model.draw(Noise((5,)), range(1)) == many[:1]).all()
    assert (model.draw(Noise((5,)), range(6, 11)) == many[6:11]).all()
    assert not np.allclose(model.draw(Noise((6,)), range(1)), many[:1])


def test_a_coarse_cell_in_two_pieces_is_still_spanned():
    mesh = Rectilinear.square(4, 0, 4).mesh()
    constraint = Constraint(mesh, aggregate(np.tile([0, 1, 1, 0], 4), np.arange(1.0, 17)).matrix)
    transform = constraint.transform.toarray()
    assert_close(constraint.matrix @ transform, np.eye(16)[constraint.roots], 1e-14)
    assert_close(constraint.transform_logdet, np.linalg.slogdet(transform)[1])
