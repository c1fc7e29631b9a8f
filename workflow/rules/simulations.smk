# Section 3. A job takes all the seeds, since starting Python costs as much as one of them.
# The toy study's files hold every seed with the paper's gap, and then every seed with the gap on the peak.

METHODS = {
    "synthetic": ["EK", "PK", "FRK", "FGP"],
    "toy": [
        "local_kriging",
        "simple_frk_151",
        "simple_frk_264",
        "adaptive_frk",
        "adaptive_fgp",
        "adaptive_smooth",
        "matern",
    ],
}
TOY_SELECTIONS = [f"{OUT}/toy/selection_{seed}{gap}.npz" for gap in ("", "_peak") for seed in SEEDS]


wildcard_constraints:
    study="synthetic|toy",


rule simulate_study:
    """Draw the data of every seed."""
    output:
        f"{OUT}/{{study}}/data.npz",
    log:
        log_of("simulate_{study}"),
    benchmark:
        benchmark_of("simulate_{study}")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        study=lambda wildcards: config[wildcards.study],
        seeds=SEEDS,
        code=source_digest("simulate_study"),
    script:
        "../scripts/simulate_study.py"


rule fit_synthetic:
    """Fit one method to the coarse data, and predict the fine field."""
    input:
        data=f"{OUT}/synthetic/data.npz",
    output:
        f"{OUT}/synthetic/prediction_{{method}}.npz",
    log:
        log_of("fit_synthetic_{method}"),
    benchmark:
        benchmark_of("fit_synthetic_{method}")
    threads: 1
    resources:
        mem_mb=1500,
    params:
        study=config["synthetic"],
        seeds=SEEDS,
        em=config["em"],
        code=source_digest("fit_synthetic"),
    script:
        "../scripts/fit_synthetic.py"


rule select_toy_basis:
    """Run the forward selection, and predict with the basis of its midway iteration."""
    input:
        data=f"{OUT}/toy/data.npz",
    output:
        selections=TOY_SELECTIONS,
        midway=f"{OUT}/toy/midway.npz",
        facts=f"{OUT}/toy/selection.json",
    log:
        log_of("select_toy_basis"),
    benchmark:
        benchmark_of("select_toy_basis")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        study=config["toy"],
        em=config["em"],
        code=source_digest("select_toy_basis"),
    script:
        "../scripts/select_toy_basis.py"


rule fit_toy:
    """Fit one method, and fill the gaps."""
    input:
        data=f"{OUT}/toy/data.npz",
        selections=lambda wildcards: TOY_SELECTIONS if wildcards.method.startswith("adaptive") else [],
    output:
        f"{OUT}/toy/prediction_{{method}}.npz",
    log:
        log_of("fit_toy_{method}"),
    benchmark:
        benchmark_of("fit_toy_{method}")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        study=config["toy"],
        em=config["em"],
        code=source_digest("fit_toy"),
    script:
        "../scripts/fit_toy.py"


rule score_study:
    """Score every method on every seed."""
    input:
        data=f"{OUT}/{{study}}/data.npz",
        predictions=lambda wildcards: [
            f"{OUT}/{wildcards.study}/prediction_{method}.npz" for method in METHODS[wildcards.study]
        ],
    output:
        f"{OUT}/{{study}}/scores.csv",
    log:
        log_of("score_{study}"),
    benchmark:
        benchmark_of("score_{study}")
    threads: 1
    resources:
        mem_mb=1000,
    params:
        methods=lambda wildcards: METHODS[wildcards.study],
        code=source_digest("score_study"),
    script:
        "../scripts/score_study.py"
