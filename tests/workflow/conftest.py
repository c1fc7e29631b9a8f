import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT


def pytest_collection_modifyitems(items):
    """The workflow's files take longest. Started first, they leave the short ones to even out the workers."""
    items.sort(key=lambda item: item.path.parent != ROOT / "tests/workflow")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A copy of the project, in which results can be made and sources edited."""
    folder = tmp_path_factory.mktemp("project")
    for name in ("config", "paper", "profiles", "resources", "src", "workflow"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Snakefile", folder)
    return folder


@pytest.fixture(scope="module")
def snakemake(project):
    def run(config, *arguments, succeeds=True):
        command = [sys.executable, "-m", "snakemake", "--cores", "2", "--configfile", config, *arguments]
        environment = os.environ | {"PYTHONPATH": str(project / "src")}
        done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True, check=False)
        assert (done.returncode == 0) == succeeds, (done.stdout + done.stderr)[-3000:]
        return done.stdout + done.stderr

    return run
