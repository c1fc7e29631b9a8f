"""What the rules need to know before any job runs: the checked config and each script's sources."""

import ast
import functools
import hashlib
import sys
from pathlib import Path
from typing import Any

import jsonschema
import yaml

ROOT = Path(__file__).resolve().parent.parent


def config_problem(config: dict[str, Any]) -> str | None:
    """The first thing wrong with a config, in a line."""
    schema = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text())
    if error := jsonschema.exceptions.best_match(jsonschema.Draft202012Validator(schema).iter_errors(config)):
        return f"{'.'.join(map(str, error.absolute_path)) or 'top level'}: {error.message}"
    for key, entries in [("runs", config["runs"]), ("validation.fields", config["validation"]["fields"])]:
        names = [entry["name"] for entry in entries]
        if len(set(names)) < len(names):
            return f"{key}: two entries have the same name"
    if config["synthetic"]["cells"] % config["synthetic"]["factor"]:
        return "synthetic: factor must divide cells"
    if config["validation"]["rival_factor"] not in config["validation"]["factors"]:
        return "validation: rival_factor must be one of factors"
    return None


def results_folder(config: dict[str, Any], config_file: str | Path) -> str:
    """Braces are replaced because Snakemake would take them for wildcards."""
    return f"results/{config.get('name') or Path(config_file).stem}".replace("{", "(").replace("}", ")")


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
    print(results_folder(yaml.safe_load(Path(sys.argv[1]).read_bytes()) or {}, sys.argv[1]))
