import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import xarray as xr
from support import ROOT, assert_aggregates

from naturerun.cli import build_parser


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_the_tutorial_runs(tmp_path, monkeypatch):
    (tmp_path / "resources").symlink_to(ROOT / "resources")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page("tutorial.md"), re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            subprocess.run(["bash", "-ec", code], check=True)
    assert_aggregates(names["fine"], "co2", names["coarse"])
    assert abs(xr.load_dataset("back.nc").co2.values - names["coarse"].values).max() < 1e-9
    assert {path.name for path in tmp_path.glob("*.png")} == {"fine.png", "validation.png"}


def test_every_flag_and_config_key_is_described():
    commands = next(action.choices for action in build_parser()._actions if action.dest == "command")
    flags = {flag for command in commands.values() for flag in re.findall(r"--[\w-]+", command.format_help())}
    manual = "\n".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    assert flags - set(re.findall(r"--[\w-]+", manual)) <= {"--help"}

    def keys(schema):
        for key, inner in schema.get("items", schema).get("properties", {}).items():
            yield key
            yield from keys(inner)

    schema = runpy.run_path(str(ROOT / "workflow/settings.py"))["config_schema"]()
    assert set(keys(schema)) <= set(
        re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", page("config.md") + page("paper-config.md"))))
    )
