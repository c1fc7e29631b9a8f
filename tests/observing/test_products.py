"""Each product's formula on a retrieval of a few levels, in a file with the product's own layout."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from observing.made import HOURS, flat, layered, product, run_of
from support import outside

from naturerun import InputError, observe
from naturerun.observing.soundings import Status

EDGES = [1000, 800, 500, 0]  # the layers' middles are at 900, 650 and 250 hPa
FILL = -9999.99


def oco2():
    return product(
        3,
        pressure_levels=([[0.1, 450, 1000]] * 3, "hPa"),
        pressure_weight=([[0.2, 0.5, 0.3]] * 3, "none"),
        xco2_averaging_kernel=([[0.5, 1, 0.9]] * 2 + [[-999999.0] * 3], "none"),
        co2_profile_apriori=([[380, 400, 400.0]] * 3, "ppm"),
        xco2_apriori=([396.0] * 3, "ppm"),
        xco2_uncertainty=([0.5] * 3, "ppm"),
        xco2_quality_flag=([0, 1, 0], "none"),
        vertex_latitude=([[0.4, 0.4, 0.6, 0.6]] * 3, "degrees_north"),
        vertex_longitude=([[179.4, 179.6, 179.6, 179.4]] * 3, "degrees_east"),
    )


@pytest.mark.parametrize(("units", "scale"), [("ppm", 1), ("mol mol-1", 1e-6), ("ppb", 1e3)])
def test_oco2_lite(tmp_path, units, scale):
    oco2().to_netcdf(tmp_path / "lite.nc4")
    xr.Dataset({"latitude": ("other", [80.0])}).to_netcdf(tmp_path / "lite.nc4", group="Retrieval", mode="a")
    result = observe(layered(scale * np.array([410, 400, 390]), EDGES, units=units), tmp_path / "lite.nc4")
    # The profile at its levels is 390, 395 and 410.
    expected = 396 + 0.2 * 0.5 * (390 - 380) + 0.5 * 1 * (395 - 400) + 0.3 * 0.9 * (410 - 400)
    assert_allclose(result.co2_true[0], [scale * expected, np.nan, np.nan])
    assert_allclose(result.co2_noise_sd[0], scale * 0.5)
    assert result.status.values.tolist() == [0, Status.FLAGGED_BAD, Status.INCOMPLETE]
    assert result.co2_true.units == units


def gosat():
    return product(
        2,
        pressure_levels=([[FILL, 775, 250], [FILL] * 3], "hPa"),
        pressure_weight=([[FILL, 0.6, 0.4], [FILL] * 3], "1"),
        xch4_averaging_kernel=([[FILL, 1, 0.5], [FILL] * 3], "1"),
        ch4_profile_apriori=([[FILL, 1800, 1600], [FILL] * 3], "1e-9"),
        xco2_averaging_kernel=([[FILL, 0.5, 0.25], [FILL] * 3], "1"),
        co2_profile_apriori=([[FILL, 400, 380], [FILL] * 3], "1e-6"),
        xch4=([1750, FILL], "1e-9"),
        xch4_uncertainty=([9, FILL], "1e-9"),
        raw_xco2_error=([2, FILL], "1e-6"),
        xch4_quality_flag=([0, 0], "1"),
    )


def test_gosat_with_a_level_below_the_ground_and_kernels_of_two_gases():
    methane = observe(layered([1900, 1800, 1700], EDGES, name="x", units="ppb"), gosat())
    assert_allclose(methane.x_true[0], [0.6 * 1850 + 0.4 * (1600 + 0.5 * 100), np.nan])
    assert methane.x_noise_sd[0] == 9
    for name, gas in [("x", "co2"), ("SpeciesConc_CO2", None)]:
        carbon = observe(layered([410, 400, 390], EDGES, name=name), gosat(), gas=gas)
        assert_allclose(carbon[f"{name}_true"][0, 0], 0.6 * (400 + 0.5 * 5) + 0.4 * (380 + 0.25 * 10))
        assert carbon[f"{name}_noise_sd"][0] == 2


def test_a_ghg_cci_kernel_on_layers():
    soundings = product(
        pressure_levels=([[1000, 600, 0]], "hPa"),
        pressure_weight=([[0.4, 0.6]], "1"),
        xco2_averaging_kernel=([[1, 0.5]], "1"),
        co2_profile_apriori=([[400, 380]], "1e-6"),
    )
    upper = (100 * 400 + 500 * 390) / 600
    assert_allclose(observe(layered([410, 400, 390], EDGES), soundings).co2_true, 0.4 * 405 + 0.6 * (380 + upper) / 2)


def write_tropomi(path, delta_units):
    """Two scan lines of two pixels, an hour apart, with two layers from the top down: 50 to 550 to 1050 hPa."""

    def pixels(values, units="1", *more):
        values = np.asarray(values, float)
        shape = (1, 2, 2, *values.shape[-1:]) if more else (1, 2, 2)
        return ("time", "scanline", "ground_pixel", *more), np.broadcast_to(values, shape), {"units": units}

    groups = {
        "": {
            "time": ("time", [315532800], {"units": "seconds since 2010-01-01 00:00:00"}),
            "delta_time": (("time", "scanline"), [[0, 3_600_000]], {"units": delta_units}),
            "latitude": pixels(0.5),
            "longitude": pixels(179.5),
            "qa_value": pixels([[1, 0.4], [0.8, 1]]),
            "methane_mixing_ratio_precision": pixels([[2, 2], [2, 9.96921e36]], "1e-9"),
        },
        "/SUPPORT_DATA/GEOLOCATIONS": {
            "latitude_bounds": pixels([0.4, 0.4, 0.6, 0.6], "1", "corner"),
            "longitude_bounds": pixels([179.4, 179.6, 179.6, 179.4], "1", "corner"),
        },
        "/SUPPORT_DATA/DETAILED_RESULTS": {"column_averaging_kernel": pixels([0.8, 1.1], "1", "layer")},
        "/SUPPORT_DATA/INPUT_DATA": {
            "surface_pressure": pixels(105_000, "Pa"),
            "pressure_interval": pixels(50_000, "Pa"),
            "dry_air_subcolumns": pixels([1.5e5, 1e5], "mol m-2", "layer"),
            "methane_profile_apriori": pixels([1.5e5 * 1600e-9, 1e5 * 1800e-9], "mol m-2", "layer"),
        },
    }
    packed = {"qa_value": {"dtype": "u1", "scale_factor": np.float32(0.01), "_FillValue": 255}}
    for group, variables in groups.items():
        mode, encoding = ("a", {}) if group else ("w", packed)
        xr.Dataset(variables).to_netcdf(path, group=f"PRODUCT{group}", mode=mode, encoding=encoding)
    return path


@pytest.mark.parametrize("delta_units", ["milliseconds", "milliseconds since 2020-01-01 00:00:00"])
def test_tropomi_in_its_groups(tmp_path, delta_units):
    path = write_tropomi(tmp_path / "s5p.nc", delta_units)
    first = layered([1900, 1800, 1700], EDGES, name="ch4", units="ppb")
    later = first.assign(ch4=first.ch4.copy(data=first.ch4.values + 100))
    run = xr.concat([first, later], "time", data_vars=["ch4", "ch4_mean"]).assign_coords(time=("time", [0, 2], HOURS))
    upper, lower = (450 * 1700 + 50 * 1800) / 500, (250 * 1800 + 250 * 1900) / 500
    expected = 0.6 * (1600 + 0.8 * (upper - 1600)) + 0.4 * (1800 + 1.1 * (lower - 1800))
    result = observe(run, path)
    assert_allclose(result.ch4_true[0], [expected, np.nan, expected + 50 * (0.6 * 0.8 + 0.4 * 1.1), np.nan])
    assert result.status.values.tolist() == [0, Status.FLAGGED_BAD, 0, Status.INCOMPLETE]
    assert_allclose(observe(run, path, keep_flagged=True).ch4_true[0, 1], expected)


def test_several_files_keep_their_order_and_their_own_kernels():
    run = layered([410, 400, 390], EDGES)
    parts = [gosat(), product(2), oco2()]
    apart = np.concatenate([observe(run, part).co2_true[0] for part in parts])
    assert_allclose(observe(run, parts).co2_true[0], apart)


def test_a_run_without_levels_is_the_column_already():
    result = observe(run_of(flat(405)), oco2())
    assert result.co2_true[0, 0] == pytest.approx(405)
    assert "no kernel" in result.height_sampling


def test_what_does_not_go_together_is_refused():
    profile = [410, 400, 390]
    by_mass = layered(profile, EDGES, units="1e-6")
    by_mass.co2.attrs["standard_name"] = "mass_fraction_of_carbon_dioxide_in_air"
    for run, soundings, options, cause in [
        (by_mass, oco2(), {}, "1e-6 by mass"),
        (layered(profile, EDGES, units="kg kg-1"), oco2(), {}, "cannot be reconciled"),
        (run_of(280, units="K"), oco2(), {}, "cannot be reconciled"),
        (layered(profile, EDGES, name="ch4"), oco2(), {}, "kernels do not apply"),
        (run_of(400), oco2(), {"gas": "ch4"}, "not of CH4"),
        (layered(profile, EDGES), oco2().drop_vars("pressure_weight"), {}, "no pressure_weight"),
        (run_of(400), oco2().isel(n=[1]), {}, "1 flagged bad"),
        (run_of(400), run_of(400), {}, "holds a grid"),
    ]:
        with pytest.raises(InputError, match=cause):
            observe(run, soundings, **options)


def everywhere(value, **options):
    """A global run of one value on two layers."""
    run = layered([value] * 2, [1100, 500, 0], **options)
    return run.assign_coords(lat=run.lat * 45, lon=(run.lon - 178) * 90)


@pytest.mark.parametrize(
    ("name", "gas", "observed", "total"),
    [
        ("ESACCI-GHG-L2-CH4-GOSAT-OCPR-20120101-fv7.2.nc", "ch4", 1053, 2417),
        ("ESACCI-GHG-L2-CH4-GOSAT-OCPR-20120101-fv7.2.nc", "co2", 1053, 2417),
        ("S5P_BLND_CH4_20180501_02833.nc", "ch4", 6957, 6957),
        ("S5P_CH4_20190311_07293.SUB.nc4", "ch4", 3, 7325),
        ("oco2_LtCO2_160727_B99999r_sampledata.nc4", "co2", 721, 979),
        ("openghg_oco2_20150131.nc", "co2", 1, 1),
    ],
)
def test_real_products(name, gas, observed, total):
    value = {"co2": 395, "ch4": 1.8}[gas]
    result = observe(everywhere(value, name=gas), outside(f"soundings/{name}"), keep_flagged="SUB" in name)
    assert (int(result[f"{gas}_true"].count()), result.sizes["sounding"]) == (observed, total)
    assert abs(result[f"{gas}_true"] / value - 1).max() < 0.05  # kernels are near one, and priors near the value
    assert str(xr.decode_cf(result).time.values[0])[:10].replace("-", "")[2:] in name
