# Beyond the paper: how detail carries on through a real series.


rule score_series:
    """Downscale hourly methane with coherent members and with independent ones."""
    input:
        field=str(ROOT / "resources/geoschem_ch4.nc"),
    output:
        scores=f"{OUT}/series/scores.csv",
        coherence=f"{OUT}/series/coherence.csv",
        sections=f"{OUT}/series/sections.npz",
    log:
        log_of("score_series"),
    benchmark:
        benchmark_of("score_series")
    threads: 1
    resources:
        mem_mb=1500,
    params:
        series=config["series"],
        seed=SEEDS[0],
        code=source_digest("score_series"),
    script:
        "../scripts/score_series.py"


rule plot_series:
    """Figure 15."""
    input:
        coherence=rules.score_series.output.coherence,
        sections=rules.score_series.output.sections,
    output:
        figure("fig15_series", "Beyond the paper"),
    log:
        log_of("plot_series"),
    benchmark:
        benchmark_of("plot_series")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        code=source_digest("plot_series"),
    script:
        "../scripts/plot_series.py"
