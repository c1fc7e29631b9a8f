"""Progress bars for long work."""

import logging

from tqdm import tqdm


def progress(label: str, total: int | None) -> tqdm:
    """A bar that shows after a second, on a terminal, if the package's log is at INFO or below."""
    wanted = logging.getLogger("naturerun").isEnabledFor(logging.INFO)
    return tqdm(desc=label, total=total, delay=1, leave=False, disable=None if wanted else True)
