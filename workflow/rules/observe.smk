# Fly the soundings under a run's `observe` through its output.


def observe_settings(given):
    """The keywords of naturerun.observe. A file or a list of them alone stands for `soundings`."""
    settings = dict(given) if isinstance(given, dict) else {"soundings": given}
    paths = [found_path(path) for path in as_list(settings["soundings"])]
    settings["soundings"] = [file for path in paths for file in matching_files(path)]
    if "pressure" in settings:
        settings["pressure"] = covariate_spec(settings["pressure"])
    return settings


def matching_files(path):
    """A path that matches nothing stays, so that Snakemake names it before any job starts."""
    return [path] if os.path.exists(path) else sorted(glob.glob(path)) or [path]


OBSERVED = {name: observe_settings(run["observe"]) for name, run in RUNS.items() if "observe" in run}
OBSERVATIONS = [f"{OUT}/observations/{name}.nc" for name in OBSERVED]


def observed_files(wildcards):
    settings = OBSERVED[wildcards.run]
    files = list(settings["soundings"])
    if spec := settings.get("pressure"):
        files += matching_files(spec if os.path.exists(spec) else spec.rpartition(":")[0] or spec)
    return [without_braces(file) for file in files]


def observe_memory(wildcards, attempt):
    """Megabytes for the grid, and for about a sounding to each 100 bytes of their files. A retry asks for more."""
    job, files = run_job(wildcards.run), OBSERVED[wildcards.run]["soundings"]
    soundings = sum(os.path.getsize(file) for file in files if os.path.exists(file)) / 100
    return attempt * int(
        SNAKEMAKE_MB + 500 + (800 * job.plan.size + soundings * (1000 + 16 * job.options.members)) / 1e6
    )


rule observe_run:
    """Simulate a run's soundings."""
    input:
        nature=lambda wildcards: RUN_OUTPUTS[wildcards.run],
        files=observed_files,
    output:
        f"{OUT}/observations/{{run}}.nc",
    log:
        log_of("runs/{run}/observe"),
    benchmark:
        benchmark_of("runs/{run}/observe")
    threads: 1
    resources:
        mem_mb=observe_memory,
        runtime=lambda wildcards, attempt: run_minutes(wildcards, attempt) + attempt * run_slices(wildcards.run) // 10,
    params:
        settings=lambda wildcards: OBSERVED[wildcards.run],
        code=source_digest("observe_run"),
    script:
        "../scripts/observe_run.py"
