"""Write files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from naturerun.errors import InputError


def check_writable(path: Path, inputs: Iterable[str | Path] = (), size: int = 0) -> None:
    """Refuse, before any work, a path that cannot take `size` bytes or that is one of the inputs."""
    folder = path.resolve().parent
    if path.exists() and any(Path(other).exists() and path.samefile(other) for other in inputs):
        raise InputError(f"the output {path} is also an input: choose another name")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}")
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    try:
        draft = _draft(path)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(f"cannot write {path}: it needs about {size / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free")


@contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Drafts to write, which take the paths' places only if the block succeeds."""
    drafts = [_draft(path) for path in paths]
    try:
        yield drafts
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path.resolve())
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def _draft(path: Path) -> Path:
    target = path.resolve()
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
