import numpy as np
from scipy import optimize
from support import assert_aggregates, assert_close, latlon, small_problem

import naturerun
from naturerun.solvers.positive import nearest_nonnegative


def test_the_moved_field_is_the_nearest_one():
    constraint, *_ = small_problem("latlon")
    rng = np.random.default_rng(0)
    values = np.maximum(rng.normal(0.3, 0.5, constraint.matrix.shape[0]), 0)
    field = constraint.enforce(rng.standard_normal(constraint.mesh.size), values)
    moved = nearest_nonnegative(constraint, field, values)
    assert moved.min() == 0
    for row in range(0, len(values), 5):
        cells, weights = constraint.matrix[[row]].indices, constraint.matrix[[row]].data
        design = np.vstack([np.diag(np.sqrt(weights)), 1e5 * weights])
        assert_close(moved[cells] + 1, optimize.nnls(design, design @ field[cells])[0] + 1, 1e-7)


def test_a_flux_with_zeros_and_heavy_tails(caplog):
    flux = np.maximum(latlon() - 280, 0) ** 3 * 1e-9
    assert naturerun.downscale(flux, "refine:3").t.min() < 0
    assert "--positive" in caplog.text
    output = naturerun.downscale(flux, "refine:3", members=400, positive=True)
    assert min(output.t.min(), output.t_mean.min()) == 0
    assert_aggregates(output, "t", flux)
    empty = flux.values.ravel()[output.coarse_cell.values] == 0
    assert (output.t.values[:, empty] == 0).all()
    assert output.t_sd.values[empty].max() <= 1e-6 * output.t_sd.max()
    assert abs(output.t.mean("realization") - output.t_mean).mean() < 0.1 * output.t_sd.mean()
    assert abs(output.t.std("realization") - output.t_sd).mean() < 0.1 * output.t_sd.mean()


def test_far_from_zero_the_flag_changes_nothing():
    plain, positive = (naturerun.downscale(latlon(), "refine:2", positive=flag) for flag in (False, True))
    for name in ("t", "t_mean", "t_sd"):
        assert_close(positive[name], plain[name], 1e-10)
