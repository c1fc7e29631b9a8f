"""The command line: its messages and exit codes. Each command has a module of its own."""

import logging
import os
import shlex
import signal
import sys
from collections.abc import Sequence

from naturerun.cli.parser import COMMANDS, build_parser
from naturerun.errors import InputError


class _Messages(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("naturerun: warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    arguments = build_parser().parse_args(argv)
    arguments.command_line = shlex.join(["naturerun", *argv])
    log, handler, said = logging.getLogger("naturerun"), logging.StreamHandler(), set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    handler.setFormatter(_Messages())
    handler.addFilter(is_new)
    log.addHandler(handler)
    log.setLevel(logging.WARNING if arguments.quiet else logging.INFO)
    # A scheduler's SIGTERM unwinds like Ctrl-C, so that drafts are removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.setdefault("OMP_THREAD_LIMIT", "1")  # CHOLMOD asks for four threads, whatever the machine has
    try:
        COMMANDS[arguments.command].run(arguments)
    except KeyboardInterrupt:
        return _fail("interrupted; nothing was written", 130)
    except MemoryError:
        return _fail("out of memory: use a coarser grid, or --no-sd")
    except (InputError, OSError) as error:
        return _fail(" ".join(str(error).split()))
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)
    return 0


def _fail(message: str, status: int = 1) -> int:
    print(f"naturerun: error: {message}", file=sys.stderr)
    return status
