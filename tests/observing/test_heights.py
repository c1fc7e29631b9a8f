import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from observing.made import HOURS, HYBRID, flat, layered, points, run_of

from naturerun import InputError, observe
from naturerun.observing.columns import Column
from naturerun.observing.soundings import Status
from naturerun.observing.units import mole_fraction

# Layers of 200, 300 and 500 hPa from the ground up, with their middles at 900, 650 and 250 hPa.
PROFILE, EDGES = [410, 400, 390], [1000, 800, 500, 0]
PROBES, EXPECTED = points(pressure=[np.nan, 775, 1000]), [0.2 * 410 + 0.3 * 400 + 0.5 * 390, 405, 410]


def true(*arguments, **options):
    return observe(*arguments, **options).co2_true.values[0]


def coarse(values, dims=(), units="hPa", **coords):
    """On the four cells of 2 degrees, north first."""
    coords |= {
        "lat": ("lat", [1.0, -1.0], {"units": "degrees_north"}),
        "lon": ("lon", [179.0, 181.0], {"units": "degrees_east"}),
    }
    values = np.broadcast_to(values, (*np.shape(values)[: len(dims)], 2, 2))
    return xr.DataArray(values, coords, (*dims, "lat", "lon"), name="p", attrs={"units": units})


@pytest.mark.parametrize("step", [1, -1])
def test_the_plain_column_and_the_value_at_a_pressure(step):
    assert_allclose(true(layered(PROFILE[::step], EDGES[::step]), PROBES), EXPECTED)


def test_levels_without_bounds_meet_halfway():
    run = run_of(flat([4, 2, 1]), ("plev",), plev=("plev", [100_000, 50_000, 10_000], {"units": "Pa"}))
    assert_allclose(true(run, points()), (250 * 4 + 450 * 2 + 300 * 1) / 1000)
    assert_allclose(true(run, points(), pressure=coarse(700.0)), (400 * 2 + 300 * 1) / 700)


def test_a_pressure_beyond_the_levels_is_outside(caplog):
    result = observe(layered([1, 2], [1000, 900, 800]), points(pressure=[1020, 1100, 500, np.nan]))
    assert result.status.values.tolist() == [0, Status.OUTSIDE_LEVELS, Status.OUTSIDE_LEVELS, 0]
    assert "levels end at 800 hPa" in caplog.text


def test_a_missing_level_matters_only_where_it_has_weight():
    result = observe(layered([np.nan, 400, 390], EDGES), points(pressure=[450, 700, np.nan]))
    assert_allclose(result.co2_true[0], [395, np.nan, np.nan])


def hybrid(form):
    """The same edges, if the surface pressure is 1000 hPa."""
    a, b = np.array([0, 100, 300, 0.0]), np.array([1, 0.7, 0.2, 0])
    middle = [(terms[1:] + terms[:-1]) / 2 for terms in (a, b)]
    run = run_of(flat(PROFILE), ("lev",)).assign(ps=(("lat", "lon"), np.full((4, 4), 1e5), {"units": "Pa"}))
    if form == "cmip":
        pairs = [np.column_stack([terms[:-1], terms[1:]]) for terms in (a, b)]
        return run.assign(
            lev=("lev", [0.9, 0.65, 0.25], HYBRID | {"formula_terms": "ap: ap b: b ps: ps", "bounds": "lev_bnds"}),
            lev_bnds=(("lev", "side"), pairs[1], {"formula_terms": "ap: ap_bnds b: b_bnds ps: ps"}),
            ap=("lev", 100 * middle[0], {"units": "Pa"}),
            b=("lev", middle[1]),
            ap_bnds=(("lev", "side"), 100 * pairs[0]),
            b_bnds=(("lev", "side"), pairs[1]),
        )
    scale, units = {"cam": (1e-3, "1"), "geos-chem": (1, "hPa")}[form]
    return run.assign(
        lev=("lev", [0.9, 0.65, 0.25], HYBRID | {"formula_terms": "a: hyam b: hybm p0: P0 ps: ps"}),
        ilev=("ilev", [1, 0.8, 0.5, 0], HYBRID | {"formula_terms": "a: hyai b: hybi p0: P0 ps: ps"}),
        hyam=("lev", scale * middle[0], {"units": units}),
        hybm=("lev", middle[1]),
        hyai=("ilev", scale * a, {"units": units}),
        hybi=("ilev", b),
        P0=((), 1000.0, {"units": "hPa"}),
    )


@pytest.mark.parametrize("form", ["cmip", "cam", "geos-chem"])
def test_hybrid_terms_give_the_pressures(form):
    assert_allclose(true(hybrid(form), PROBES), EXPECTED)
    without = hybrid(form).drop_vars("ps")
    with pytest.raises(InputError, match="need the surface pressure"):
        observe(without, PROBES)
    # At 800 hPa the edges are 800, 660, 460 and 0.
    result = true(without, points(lat=[0.5, -0.5]), pressure=coarse([[1000.0], [800.0]]))
    assert_allclose(result, [EXPECTED[0], (140 * 410 + 200 * 400 + 460 * 390) / 800])


def test_sigma_levels():
    levels = ("lev", [0.75, 0.25], {"formula_terms": "sigma: lev ps: ps ptop: top"})
    run = run_of(flat([2, 1]), ("lev",), lev=levels).assign(top=((), 2e4, {"units": "Pa"}))
    assert_allclose(true(run, points(pressure=[800, 700, 400]), pressure=coarse(1000.0)), [2, 1.75, 1])


def test_a_file_of_pressures_on_the_coarse_grid_has_its_own_times():
    run = run_of(flat([PROFILE] * 2), ("time", "lev"), time=("time", [0, 48], HOURS))
    edges = coarse(flat([[1000, 900, 400, 0], [1000, 700, 600, 0]]), ("time", "ilev"), time=("time", [-12, 12], HOURS))
    assert_allclose(true(run, PROBES, pressure=edges), EXPECTED)
    late = observe(run, points(time=["2020-01-01", "2020-01-02"]), pressure=edges)
    assert late.status.values.tolist() == [0, Status.NO_PRESSURE]
    middles = coarse(flat([9e4, 6.5e4, 2.5e4]), ("lev",), "Pa")
    assert_allclose(true(run, PROBES, pressure=middles)[1:], EXPECTED[1:])


def test_a_selection_of_levels_finds_its_own_pressures():
    run = run_of(flat(PROFILE[1:]), ("lev",), lev=[0.65, 0.25])
    edges = coarse(flat(EDGES), ("ilev",), ilev=[1, 0.8, 0.5, 0])
    assert_allclose(true(run, points(), pressure=edges), (300 * 400 + 500 * 390) / 800)


def test_all_levels_but_one_are_not_taken_for_the_layers_between_them():
    run = run_of(flat(PROFILE[:2]), ("lev",), lev=[0.9, 0.65])
    middles = coarse(flat([900, 650, 250]), ("lev",), lev=[0.9, 0.65, 0.25])
    assert_allclose(true(run, points(pressure=[900, 650]), pressure=middles), PROFILE[:2])
    counted = coarse(flat(EDGES[:3]), ("lev",), lev=[1, 2, 3])
    assert_allclose(true(run.assign_coords(lev=[1, 2]), points(pressure=[900, 650]), pressure=counted), PROFILE[:2])


def test_levels_that_cannot_be_placed_are_refused():
    run = run_of(flat(PROFILE), ("lev",))
    for pressure, cause in [
        (None, "--pressure FILE:VAR"),
        (coarse(flat(np.arange(7.0)), ("z",)), "has 7 levels"),
        (coarse(flat(EDGES), ("z",), "K"), "not those of a pressure"),
    ]:
        with pytest.raises(InputError, match=cause):
            observe(run, points(), pressure=pressure)


@given(st.integers(0, 1000))
def test_weights_agree_with_plain_interpolation_and_conserve_mass(seed):
    rng = np.random.default_rng(seed)
    edges, theirs = (np.r_[0, np.sort(rng.uniform(0, 1000, size)), 1000] for size in (8, 4))
    column, profile, weights = Column.from_edges(edges[None]), rng.random(9), rng.random((1, 6))
    interpolated = weights @ np.interp(theirs, column.centres[0], profile)
    assert_allclose(column.onto_levels(theirs[None], weights) @ profile, interpolated)
    mass = np.diff(np.interp(theirs, edges, np.r_[0, np.cumsum(profile * np.diff(edges))]))
    assert_allclose(
        column.onto_layers(theirs[None], weights[:, 1:]) @ profile, weights[:, 1:] @ (mass / np.diff(theirs))
    )
    assert_allclose(column.onto_layers(theirs[None], np.diff(theirs)[None] / 1000), column.plain())


def test_units_of_mole_fraction():
    for scale, spellings in {
        1: ["mol mol-1 dry", "mol/mol", "1", "v/v", "mole mole^-1", "mol mol**-1", "mol CO2/mol dry air"],
        1e-6: ["ppm", "ppmv", "1e-6", "1e-06", "1.0e-6", "µmol/mol", "micromol mol-1", "parts per million"],
        1e-9: ["ppb", "PPBV", "1e-9", "nmol mol-1", "1e-9 mol/mol"],
        None: ["", "K", "kg kg-1", "mol m-2", "%", "mmol/mol", "ppmm"],
    }.items():
        assert [mole_fraction(units) for units in spellings] == [scale] * len(spellings)
