FIGURES = []
COASTLINE = str(ROOT / "src/naturerun/plots/coastline.geojson")


def figure(name, category):
    """A figure's PNG, which Snakemake's report shows, and its PDF."""
    stem = f"{OUT}/figures/{name}"
    FIGURES.append(f"{stem}.png")
    return [report(f"{stem}.png", caption=f"../report/{name}.rst", category=category), f"{stem}.pdf"]


rule plot_osse:
    """Figure 1."""
    output:
        figure("fig01_osse", "Introduction"),
    log:
        log_of("plot_osse"),
    benchmark:
        benchmark_of("plot_osse")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        code=source_digest("plot_osse"),
    script:
        "../scripts/plot_osse.py"


rule plot_synthetic:
    """Figures 2 and 3."""
    input:
        data=f"{OUT}/synthetic/data.npz",
        FRK=f"{OUT}/synthetic/prediction_FRK.npz",
        FGP=f"{OUT}/synthetic/prediction_FGP.npz",
    output:
        whole=figure("fig02_synthetic", "Synthetic study"),
        zoom=figure("fig03_synthetic_zoom", "Synthetic study"),
    log:
        log_of("plot_synthetic"),
    benchmark:
        benchmark_of("plot_synthetic")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        study=config["synthetic"],
        code=source_digest("plot_synthetic"),
    script:
        "../scripts/plot_synthetic.py"


rule plot_toy:
    """Figures 4, 5, 6 and 14."""
    input:
        **{method: f"{OUT}/toy/prediction_{method}.npz" for method in ("adaptive_frk", "adaptive_smooth", "matern")},
        data=f"{OUT}/toy/data.npz",
        selection=TOY_SELECTIONS[0],
        midway=rules.select_toy_basis.output.midway,
    output:
        predictions=figure("fig04_toy_predictions", "Toy study"),
        centres=figure("fig05_toy_centres", "Toy study"),
        diagnostics=figure("fig06_toy_diagnostics", "Toy study"),
        gaps=figure("fig14_toy_gaps", "Beyond the paper"),
    log:
        log_of("plot_toy"),
    benchmark:
        benchmark_of("plot_toy")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        study=config["toy"],
        code=source_digest("plot_toy"),
    script:
        "../scripts/plot_toy.py"


rule plot_global_selection:
    """Figures 7 and 8."""
    input:
        field=rules.prepare_global_input.output[0],
        selection=rules.select_global_basis.output.selection,
        rows=rules.select_global_basis.output.rows,
        coast=COASTLINE,
    output:
        centres=figure("fig07_global_centres", "Global run"),
        diagnostics=figure("fig08_global_diagnostics", "Global run"),
    log:
        log_of("plot_global_selection"),
    benchmark:
        benchmark_of("plot_global_selection")
    threads: 1
    resources:
        mem_mb=1500,
    params:
        code=source_digest("plot_global_selection"),
    script:
        "../scripts/plot_global_selection.py"


rule plot_global_fields:
    """Figures 9, 10 and 11."""
    input:
        field=rules.prepare_global_input.output[0],
        frk=f"{OUT}/global/ensemble_frk.nc",
        fgp=f"{OUT}/global/ensemble_fgp.nc",
        spde=f"{OUT}/global/ensemble_spde.nc",
        coast=COASTLINE,
    output:
        maps=figure("fig09_global_maps", "Global run"),
        zoom=figure("fig10_global_zoom", "Global run"),
        spde=figure("fig11_global_spde", "Beyond the paper"),
    log:
        log_of("plot_global_fields"),
    benchmark:
        benchmark_of("plot_global_fields")
    threads: 1
    resources:
        mem_mb=global_memory(2500),
    params:
        code=source_digest("plot_global_fields"),
    script:
        "../scripts/plot_global_fields.py"


rule plot_validation:
    """Figures 12 and 13."""
    input:
        scores=rules.score_validation.output[0],
        example=expand(rules.validate_field.output, field=list(FIELDS)[0], factor=VALIDATION["rival_factor"])[0],
    output:
        scores=figure("fig12_validation_scores", "Beyond the paper"),
        example=figure("fig13_validation_example", "Beyond the paper"),
    log:
        log_of("plot_validation"),
    benchmark:
        benchmark_of("plot_validation")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        code=source_digest("plot_validation"),
    script:
        "../scripts/plot_validation.py"
