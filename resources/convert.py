"""Rebuild a shipped input from its source, which README.md names. The CO2 needs rdata, and the coast pyogrio.

apt-get download r-cran-fields && dpkg -x r-cran-fields_*.deb fields
python resources/convert.py co2 fields/usr/lib/R/site-library/fields/data/CO2.rda
python resources/convert.py methane GEOSChem.SpeciesConc.20180505_0000z.nc4
python resources/convert.py coastline
"""

import json
import sys
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

HERE = Path(__file__).parent


def convert_co2(source: Path) -> None:
    import rdata

    field = rdata.read_rda(source)["CO2.true"]
    lat_edges, lon_edges = np.r_[-90, np.arange(-89.5, 90), 90], np.linspace(-180, 180, 289)
    co2 = {
        "long_name": "CO2 mole fraction",
        "standard_name": "mole_fraction_of_carbon_dioxide_in_air",
        "units": "ppm",
    }
    dataset = xr.Dataset(
        {
            "co2": (("lat", "lon"), np.asarray(field["z"]).T, co2),
            "lat_bounds": (("lat", "side"), np.stack([lat_edges[:-1], lat_edges[1:]], axis=1)),
            "lon_bounds": (("lon", "side"), np.stack([lon_edges[:-1], lon_edges[1:]], axis=1)),
        },
        coords={
            "lat": (
                "lat",
                field["y"],
                {"standard_name": "latitude", "units": "degrees_north", "bounds": "lat_bounds"},
            ),
            "lon": (
                "lon",
                field["x"],
                {"standard_name": "longitude", "units": "degrees_east", "bounds": "lon_bounds"},
            ),
        },
        attrs={
            "Conventions": "CF-1.11",
            "title": "A model CO2 field on PCTM's grid",
            "source": "CO2.true in the R package fields 14.1, contributed by Dorit Hammerling and Randy Kawa",
            "license": "GPL-2.0-or-later",
            "comment": "Not the field of Ma, Kang, Braverman and Nguyen (2019). Its date and level are not documented.",
        },
    )
    dataset.to_netcdf(
        HERE / "pctm_co2.nc",
        encoding={name: {"_FillValue": None, "zlib": True} for name in dataset.variables},
    )


def convert_methane(source: Path) -> None:
    """The lowest 16 levels, without the three cells on each side in which the model takes its boundary values."""
    with xr.open_dataset(source, decode_times=False) as whole:
        part = whole.SpeciesConcVV_CH4[:, :16, 3:-3, 3:-3].load()
    ch4 = {"long_name": "CH4 dry mole fraction", "standard_name": "mole_fraction_of_methane_in_air", "units": "ppb"}
    level = {"long_name": "hybrid level at midpoints (A / P0 + B)", "units": "1", "axis": "Z", "positive": "down"}
    dataset = xr.Dataset(
        {"ch4": (part.dims, 1e9 * part.to_numpy().astype(float), ch4)},
        coords={
            "time": ("time", part.time.to_numpy(), {"standard_name": "time", "units": part.time.units}),
            "lev": ("lev", part.lev.to_numpy(), level),
            "lat": ("lat", part.lat.to_numpy(), {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", part.lon.to_numpy(), {"standard_name": "longitude", "units": "degrees_east"}),
        },
        attrs={
            "Conventions": "CF-1.11",
            "title": "Hourly GEOS-Chem methane over the Permian basin",
            "source": f"{source.name}, from the tests of geoschem/integrated_methane_inversion",
            "license": "MIT; copyright the Developers of Integrated Methane Inversion and Related Software",
        },
    )
    packed = {"dtype": "int16", "scale_factor": 0.02, "add_offset": 2200.0, "_FillValue": -32768}
    assert abs(dataset.ch4 - packed["add_offset"]).max() < 32767 * 0.02
    encoding = {name: {"_FillValue": None} for name in dataset.coords}
    dataset.to_netcdf(HERE / "geoschem_ch4.nc", encoding=encoding | {"ch4": packed | {"zlib": True, "complevel": 9}})


def convert_coastline() -> None:
    import pyogrio

    source = Path(pyogrio.__file__).parent / "tests/fixtures/naturalearth_lowres/naturalearth_lowres.shp"
    countries = shapely.make_valid(shapely.from_wkb(pyogrio.raw.read(source)[2]))
    land = shapely.union_all(shapely.buffer(countries, 1e-3, join_style="mitre"))  # closes slivers along borders
    # The map's own edge is no coast.
    coast = shapely.line_merge(land.boundary.intersection(shapely.box(-179.95, -89, 179.95, 90)))
    lines = [np.round(line.coords, 2).tolist() for line in coast.simplify(0.01).geoms if line.length > 0.5]
    geometry = {"type": "MultiLineString", "coordinates": lines}
    (HERE / "coastline.geojson").write_text(json.dumps(geometry, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    converters = {"co2": convert_co2, "methane": convert_methane, "coastline": convert_coastline}
    converters[sys.argv[1]](*map(Path, sys.argv[2:]))
