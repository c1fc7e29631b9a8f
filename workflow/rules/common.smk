import os
import re
import sys
import unicodedata
from pathlib import Path

from snakemake.exceptions import WorkflowError

sys.path.insert(0, str(Path(workflow.basedir) / "workflow"))

from settings import ROOT, config_problem, lock, results_folder, source_digest

if problem := config_problem(config):
    raise WorkflowError(f"Bad config, at {problem}")

# CHOLMOD asks for four threads, whatever a job was given.
os.environ.setdefault("OMP_THREAD_LIMIT", "1")

OUT = results_folder(config, ["paper", *workflow.config_settings.configfiles][-1])
SEEDS = config["seeds"]


onstart:
    lock(OUT)


wildcard_constraints:
    model="frk|fgp|spde",
    method=r"[A-Za-z0-9_]+",
    factor=r"\d+",
    slice=r"\d+",
    block=r"\d+",


def log_of(job):
    return f"{OUT}/logs/{job}.log"


def benchmark_of(job):
    return f"{OUT}/benchmarks/{job}.tsv"


def user_path(path):
    """A path from the config. It may have Windows' separators or macOS's accents, or be one of the project's files."""
    slashed = path.replace("\\", "/")
    accented = [Path(unicodedata.normalize(form, slashed)) for form in ("NFC", "NFD")]
    for candidate in (Path(path).expanduser(), Path(slashed), *accented, ROOT / slashed):
        if candidate.exists():
            return str(candidate)
    return path


def reading(entry):
    """The keys of a config entry that say which field to read."""
    return {key: entry[key] for key in ("var", "select") if key in entry}
