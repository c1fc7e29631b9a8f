import re
import shlex

import numpy as np
from support import ROOT

from naturerun.cli import main


def test_the_tutorial_runs(tmp_path, monkeypatch):
    (tmp_path / "resources").symlink_to(ROOT / "resources")
    monkeypatch.chdir(tmp_path)
    names, page = {}, (ROOT / "docs/tutorial-observing.md").read_text()
    for code in re.findall(r"```\w+\n(.*?)```", page, re.DOTALL):
        if code.startswith("naturerun "):
            assert [main(shlex.split(line)[1:]) for line in code.splitlines()] == [0, 0, 0]
        else:
            exec(code, names)
    obs, columns = names["obs"], names["coarse"].mean("lev")  # the layers are equally thick
    at_centres = (columns[0] / 12 + columns[1] * 11 / 12).sel(lat=obs.lat, lon=obs.lon, method="nearest")
    assert np.median(abs(obs.co2_coarse - at_centres)) < 0.01
    assert (obs.co2_representation_error > 0).all()
    assert (tmp_path / "obs.png").exists()
