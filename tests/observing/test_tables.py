import numpy as np
import pytest
from numpy.testing import assert_allclose

from naturerun import InputError
from naturerun.observing.soundings import Wanted
from naturerun.observing.sources import read_soundings

PLAIN = "time,lat,lon,pressure\n2020-01-31T13:45:00Z,-1.5,-10.25,1013\n2020-02-01T00Z,2,170,850.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "orbit.csv").write_bytes(text.encode(encoding))
        return read_soundings(tmp_path / "orbit.csv", Wanted("ppm"))

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace("\n", "\r"), "utf-16"),
        (PLAIN.replace(",", "\t"), "utf-16-be"),
        (PLAIN.replace(",", "   "), "utf-8"),
        ("Orbit by lat and lon\n,,,\n# planned\n" + PLAIN.replace("\n", ",,\n\n") + ",,,\n", "utf-8"),
        (
            "sep=;\nDate;Time (UTC);Latitude (°);Longitude (°);Pressure [Pa];Note\n"
            '31.01.2020;13:45;-1,5;-10,25;101.300,0;"é; a"\n1.2.2020;0:00;2;170;85 050;\n',
            "cp1252",
        ),
        (
            'Long,Lat,Timestamp,p_hPa\n10.25° W,1.5S,1/31/2020 1:45 PM,"1,013"\n170 E,2N,2/1/2020 12:00 AM,850.5',
            "utf-8",
        ),
        ("time,lat,lon,p\n31/01/2020 15:45+02:00,\u22121.5,-10.25,1013\n01/02/2020,+2,1.7e2,850.5\n", "utf-8"),
        ("time,lat,lon,p\n31 Jan 2020 13:45:00.000,-1.5,-10.25,1013\n20200201T000000,2,170,850.5\n", "utf-8"),
        ("time,lat,lon,p\n,deg,deg,kPa\n2020-01-31 13:45,-1.5,-10.25,101.3\n2020-2-1,2,170,85.05", "utf-8"),
        ("time (hours since 2020-01-31),lat,lon (deg W),p\n13.75,-1.5,10.25,1013\n24,2,-170,850.5\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    soundings = read(text, encoding)
    assert soundings.dates.day.tolist() == [20200131, 20200201]
    assert_allclose(soundings.dates.second, [49500, 0])
    assert_allclose([soundings.lat, soundings.lon, soundings.pressure], [[-1.5, 2], [-10.25, 170], [1013, 850.5]])


@pytest.mark.parametrize(
    "form", ["{}{}", "{}_corner_{}", "corner_{}_{}", "vertex_{}_{}", "Corner {1} {0}", "{}_bounds[{}]"]
)
def test_corners_and_noise(read, form):
    titles = ",".join(form.format(axis, k) for k in range(3) for axis in ("latitude", "longitude"))
    soundings = read(f"lat,lon,noise (ppb),{titles}\n0,0,500,1,2,3,4,5,6\n0,0,NA\n")
    assert_allclose(soundings.corners[0], [[2, 1], [4, 3], [6, 5]])
    assert_allclose(soundings.noise, [0.5, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,lat,lon\n01/02/2020,0,0", "line 2 .*'01/02/2020' may have the day or the month first"),
        ("time,lat,lon\n2020-01-01,0,0\n43831.5,0,0", "line 3 .* is not a date"),
        ("time,lat,lon\n2020-13-01,0,0", "is not a date"),
        ("time,lat,lon\n#####,0,0", "is not a date"),
        ("time,lat,lon\n13:45,0,0", "is not a date"),
        ("time (CET),lat,lon\n2020-01-01,0,0", "is not UTC"),
        ("time,lat,lon\n\n2020-01-01,120,10", "line 3 .*lat 120 is beyond 90"),
        ("time,lat,lon\n2020-01-01,1,5,10,5", "line 2 .* has 5 values"),
        ("lat,lon\nnorth,0", "'north' is not a number"),
        ("lat,lon\n12°30',0", "decimal degrees"),
        ("lat,lon,pressure\n0,0,85000", "85000 is no pressure in hPa"),
        ("lat;lon;pressure\n0,5;0;1.013", "one of thousands"),
        ("lat,lon,noise\n0,0,-1", "is negative"),
        ("lat,lon,noise (K)\n0,0,1", "cannot be reconciled"),
        ("lat,lon,latitude\n0,0,0", "two columns"),
        ("lat,lon,lat1,lon1,lat2\n0,0,0,0,0", "three or more corners"),
        ("time,lat,lon\n", "no soundings"),
        ("2020-01-01,0,0\n", "header"),
        ("", "header"),
        ("PK\3\4", "workbook"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
