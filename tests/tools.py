"""The programs with which users open an output."""

import shutil
import subprocess

import pytest


def run_tool(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def cdo_says(*arguments):
    """The words that it prints."""
    return run_tool("cdo", "-s", "-L", *arguments).split()
