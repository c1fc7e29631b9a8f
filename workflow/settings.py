"""What the rules need to know before any job runs: the checked config and each script's sources."""

import ast
import codecs
import contextlib
import fcntl
import functools
import hashlib
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jsonschema
import yaml

ROOT = Path(__file__).resolve().parent.parent


def config_schema() -> dict[str, Any]:
    schema, run = (
        yaml.safe_load((ROOT / f"workflow/schemas/{name}.schema.yaml").read_text()) for name in ("config", "run")
    )
    schema["properties"]["runs"]["items"] = run
    return schema


def meant_config(parsed: dict[str, Any], files: Sequence[str | Path], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """parsed: what Snakemake made of these files, each laid over those before, and of --config's overrides."""
    from config_text import read_as_text, typed
    from snakemake.utils import update_config

    if (layers := read_as_text(files)) is not None:
        parsed = {}
        for layer in (*layers, overrides):
            update_config(parsed, layer)
    schema = config_schema()
    return typed(parsed, schema, schema["$defs"])


def config_problem(config: dict[str, Any]) -> str | None:
    """The first thing wrong with a config, in a line."""
    schema = config_schema()
    if error := jsonschema.exceptions.best_match(jsonschema.Draft202012Validator(schema).iter_errors(config)):
        return f"{'.'.join(map(str, error.absolute_path)) or 'top level'}: {_in_words(error)}"
    for key, entries in [("runs", config["runs"]), ("validation.fields", config["validation"]["fields"])]:
        names = [entry["name"] for entry in entries]
        if len(set(names)) < len(names):
            return f"{key}: two entries have the same name"
    if config["synthetic"]["cells"] % config["synthetic"]["factor"]:
        return "synthetic: factor must divide cells"
    if config["validation"]["rival_factor"] not in config["validation"]["factors"]:
        return "validation: rival_factor must be one of factors"
    return None


def _in_words(error: jsonschema.ValidationError) -> str:
    if error.instance in ("", None):
        return "it has no value; give one, or leave the key out"
    if error.validator == "pattern" and list(error.absolute_path)[-1] == "name":
        return f"{error.instance!r} names a file: start with a letter or digit, and use only those, spaces and . + - _"
    return error.message


def check_syntax(path: Path) -> None:
    """Snakemake says only that a file is not valid, without the line."""
    from config_text import read_as_text

    try:
        read_as_text([path])
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"Line {mark.line + 1} of {path}" if mark else str(path)
        raise SystemExit(f"{where} is not valid YAML: {getattr(error, 'problem', error)}") from None


def as_utf8(config_file: str) -> Path:
    """Snakemake reads only UTF-8, so a file that Windows saved as UTF-16 is replaced by a copy of the same name."""
    path = Path(config_file)
    try:
        stored = path.read_bytes()
        if not stored.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            stored.decode("utf-8")
            return path
        copy = Path(".snakemake/configs", path.name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(stored.decode("utf-16").encode("utf-8"))
    except UnicodeDecodeError as error:
        line = stored[: error.start].count(b"\n") + 1
        raise SystemExit(f"Line {line} of {path} is not UTF-8: save the file again with that encoding") from None
    except OSError as error:
        raise SystemExit(f"Cannot read the config {path}: {error.strerror}") from None
    return copy


def results_folder(config: dict[str, Any], config_file: str | Path) -> str:
    """Braces are replaced because Snakemake would take them for wildcards."""
    return f"results/{config.get('name') or Path(config_file).stem}".replace("{", "(").replace("}", ")")


def without_braces(path: str) -> str:
    """For a rule's input. Snakemake takes braces for wildcards and has no escape, so such a file gets a link."""
    if not {"{", "}"} & set(path):
        return path
    target = Path(path).absolute()
    folder = Path(".snakemake/links", hashlib.sha256(os.fsencode(target)).hexdigest()[:16])
    link = folder / target.name.replace("{", "(").replace("}", ")")
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        link.symlink_to(target)
    return str(link)


def lock(folder: str) -> None:
    """Keep a second run out of the folder. Unlike Snakemake's own lock, this one goes when its process is killed."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    try:
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SystemExit(f"Another run is writing to {folder}: wait for it, or set another `name`") from None
    except OSError:
        pass  # some shared file systems have no locks


def source_digest(script: str) -> str:
    """As one of a rule's params, this makes an edit rerun what depends on it and nothing else."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources(script))).hexdigest()[:16]


def sources(script: str) -> list[Path]:
    """A script and every module of the project that it imports, directly or not."""
    found, pending = set(), [ROOT / "workflow/scripts" / f"{script}.py"]
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _imports(path)
    return sorted(found)


@functools.cache
def _imports(path: Path) -> list[Path]:
    names = []
    # The package's front door names the API only for users, and imports it lazily.
    if path != ROOT / "src/naturerun/__init__.py":
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
    stems = [ROOT / folder / name.replace(".", "/") for folder in ("src", "workflow/scripts") for name in names]
    return [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()]


if __name__ == "__main__":  # for the Makefile
    from config_text import read_as_text

    wanted, file = sys.argv[1], as_utf8(sys.argv[2])
    check_syntax(file)
    print(file if wanted == "config" else results_folder((read_as_text([file]) or [{}])[0], file))
