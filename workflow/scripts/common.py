"""What every script shares: its log, its stopwatch and its small files."""

import json
import logging
import resource
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from naturerun.parallel import using_cores


@contextmanager
def logged(snakemake: Any) -> Iterator[logging.Logger]:
    """Send messages, warnings and any failure to the rule's log, and keep to the rule's threads."""
    handler = logging.FileHandler(snakemake.log[0], "w", encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logging.captureWarnings(True)
    logging.getLogger().addHandler(handler)
    log = logging.getLogger("naturerun")
    log.setLevel(logging.DEBUG)
    sys.stderr = handler.stream
    log.info("%s %s", snakemake.rule, dict(snakemake.wildcards.items()))
    try:
        with using_cores(snakemake.threads):
            yield log
    except Exception as error:
        log.exception("failed")
        print(f"{snakemake.rule}: {error}", file=sys.__stderr__)
        sys.exit(1)
    log.info("done")


def timed(work: Any, *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def write_facts(path: str, seconds: float, facts: dict[str, Any]) -> None:
    """Snakemake samples memory too seldom to catch a peak, so the kernel's own figure is kept here."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    text = json.dumps(facts | {"seconds": seconds, "peak_gb": peak / 1e9}, indent=1)
    logging.getLogger("naturerun").info("%s", text)
    Path(path).write_text(text)


def read_facts(paths: Iterable[str]) -> dict[str, Any]:
    return {Path(path).stem: json.loads(Path(path).read_text()) for path in paths}


def write_seeds(path: str, results: list[dict[str, Any]]) -> None:
    np.savez(path, **{name: [result[name] for result in results] for name in results[0]})


def read_seeds(path: str) -> list[dict[str, np.ndarray]]:
    with np.load(path) as archive:
        stored = dict(archive)
    return [dict(zip(stored, values, strict=True)) for values in zip(*stored.values(), strict=True)]
