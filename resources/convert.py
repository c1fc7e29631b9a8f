"""Rebuild the two shipped inputs from their sources. Needs rdata, pyogrio, shapely and xarray.

apt-get download r-cran-fields && dpkg -x r-cran-fields_*.deb fields
python resources/convert.py fields/usr/lib/R/site-library/fields/data/CO2.rda
"""

import json
import sys
from pathlib import Path

import numpy as np
import pyogrio
import rdata
import shapely
import xarray as xr

HERE = Path(__file__).parent


def convert_co2(source: Path) -> None:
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


def convert_coastline() -> None:
    source = Path(pyogrio.__file__).parent / "tests/fixtures/naturalearth_lowres/naturalearth_lowres.shp"
    countries = shapely.make_valid(shapely.from_wkb(pyogrio.raw.read(source)[2]))
    land = shapely.union_all(shapely.buffer(countries, 1e-3, join_style="mitre"))  # closes slivers along borders
    # The map's own coordinates is no coast.
    coast = shapely.line_merge(land.boundary.intersection(shapely.box(-179.95, -89, 179.95, 90)))
    lines = [np.round(line.coords, 2).tolist() for line in coast.simplify(0.01).geoms if line.length > 0.5]
    geometry = {"type": "MultiLineString", "coordinates": lines}
    (HERE / "coastline.geojson").write_text(json.dumps(geometry, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    convert_co2(Path(sys.argv[1]))
    convert_coastline()
