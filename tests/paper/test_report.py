import numpy as np
import pandas as pd

from naturerun.paper.report.claims import verdict
from naturerun.paper.report.display import DISPLAYS, label, to_latex
from naturerun.paper.report.tables import differences, table1, table2


def test_verdicts_follow_the_counts():
    outcomes = [verdict(np.arange(20) < wins) for wins in (18, 17, 3, 2)]
    assert outcomes == ["held (18 of 20)", "mixed (17 of 20)", "mixed (3 of 20)", "did not hold (2 of 20)"]
    assert verdict(False) == "did not hold"


def test_a_table_summarises_its_seeds():
    row = table1(pd.DataFrame({"method": "PK", "seed": [1, 2, 3], "mspe": [1.0, 2, 3]})).iloc[0]
    assert row[["mspe", "mspe_sd", "mspe_min", "mspe_max", "seeds", "paper_mspe"]].tolist() == [2, 1, 1, 3, 3, 0.623]


def test_table_2_keeps_the_gaps_and_the_targets_apart():
    rows = [
        {"method": method, "seed": seed, "gap": gap, "mspe_s1": seed * size, "coverage_s1": 1 / size, "alpha": alpha}
        for method, alpha in [("simple_frk_151", np.nan), ("matern", 3)]
        for gap, size in [("paper", 1), ("peak", 10)]
        for seed in (1, 3)
    ]
    table = table2(pd.DataFrame(rows)).set_index("method")
    assert table.loc["matern", ["mspe_s1", "mspe_peak", "coverage_peak", "seeds", "alpha"]].tolist() == [
        2,
        20,
        0.1,
        2,
        3,
    ]
    assert table[["source", "paper_target"]].to_numpy().tolist() == [["paper", "noisy"], ["ours", "function"]]
    assert set(table2(pd.DataFrame(rows), "function").paper_target) == {"function"}


def test_the_global_table_sets_the_models_side_by_side():
    rows = [("functions", 450, 431), ("bic_per_cell_frk", 21.57, 22.65), ("bic_per_cell_fgp", 17.95, 20.37)]
    table = pd.DataFrame([*rows, ("rms_miss_local_kriging", 2, np.nan)], columns=["quantity", "value", "paper"])
    assert DISPLAYS["global"](table) == [
        ["Quantity", "FRK", "FGP", "SPDE", "Local kriging", "Paper"],
        ["Basis functions", "450", "450", "", "", "431"],
        ["BIC per input cell", "21.57", "17.95", "", "", "22.65; 20.37"],
        ["RMS aggregation error", "", "", "", "2", ""],
    ]


def test_the_comparison_catches_values_and_rows_but_not_times():
    table = pd.DataFrame({"method": ["EK", "PK"], "mspe": [1.0, np.nan], "seconds": [1.0, 2]})
    assert differences(table.assign(mspe=[1.005, np.nan], seconds=9), table, 0.01, 0) == []
    assert differences(table.assign(mspe=[1.02, np.nan]), table, 0.01, 0) == ["EK, mspe: 1.02 against 1.0"]
    assert differences(table[:1], table, 0.01, 0) == ["the rows or columns differ"]


def test_text_stays_text_in_latex():
    assert r"\textbackslash{}input\{a\_b\} & 5\% \\" in to_latex([["a", "b"], [r"\input{a_b}", "5%"]])
    assert label("bic_per_cell_fgp") == "BIC per input cell, FGP"
