"""The figures printed in Ma, Kang, Braverman and Nguyen (2019). They are only ever shown beside ours."""

TABLE_1 = {"EK": 0.457, "PK": 0.623, "FRK": 0.570, "FGP": 0.477}

# MSPE on S1, on S2 and on both, the number of functions, and seconds to fit and predict.
TABLE_2_COLUMNS = ("mspe_s1", "mspe_s2", "mspe_all", "functions", "seconds")
TABLE_2 = {
    "local_kriging": (6.252, 0.010, 1.929, None, 35),
    "simple_frk_151": (7.451, 0.495, 2.634, 151, None),
    "simple_frk_264": (6.753, 0.477, 2.407, 264, None),
    "adaptive_frk": (2.431, 0.019, 0.761, 191, 12),
    "adaptive_fgp": (2.042, 0.015, 0.638, 191, 137),
}
TOY_SELECTION = {"iterations": 12, "seconds": 70}

GLOBAL = {
    "coarse_cells": 52_128,
    "fine_cells": 655_362,
    "functions": 431,
    "iterations": 9,
    "cutoff": 1.61,
    "bic_per_cell_frk": 22.65,
    "bic_per_cell_fgp": 20.37,
    "seconds_selection": 15 * 60,
    "seconds_fit_frk": 3 * 60,
    "seconds_fit_fgp": 10 * 3600,
    "seconds_member_frk": 60,
    "seconds_member_fgp": 4 * 60,
    "seconds_local_kriging": 20 * 3600,
}
CUTOFF_TOLERANCE = 0.01
