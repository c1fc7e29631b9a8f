"""The paper's claims, each judged by a rule from our results."""

import numpy as np
import pandas as pd

from naturerun.paper.report import published
from naturerun.paper.report.display import duration, label, number
from naturerun.paper.report.tables import Facts

HELD_SHARE = 0.9  # of seeds for a claim to hold; it fails if as many go against it
EXACT = 1e-9  # an aggregation error, over the field's sd

Claim = tuple[str, str, str, str]


def judge(synthetic: pd.DataFrame, toy: pd.DataFrame, facts: Facts) -> pd.DataFrame:
    """synthetic, toy: scores by seed and method, and for toy by gap."""
    claims = [*_synthetic_claims(synthetic), *_toy_claims(toy[toy.gap == "paper"]), *_global_claims(facts)]
    return pd.DataFrame(claims, columns=["claim", "paper", "ours", "verdict"])


def verdict(outcomes: np.ndarray | pd.Series | bool) -> str:
    wins, count = int(np.sum(outcomes)), np.size(outcomes)
    word = "held" if wins >= HELD_SHARE * count else "did not hold" if count - wins >= HELD_SHARE * count else "mixed"
    return f"{word} ({wins} of {count})" if np.ndim(outcomes) else word


def _lower(text: str, ours: pd.DataFrame, theirs: pd.Series, first: str, others: list[str], margin: float = 1) -> Claim:
    """That `first` scores below `margin` times each of the others. The best of those is shown."""
    shown = [f"{number(scores[first])} vs {number(scores[others].min())}" for scores in (theirs, ours.mean())]
    return text, shown[0], shown[1], verdict(ours[first] < margin * ours[others].min(axis=1))


def _synthetic_claims(scores: pd.DataFrame) -> list[Claim]:
    both = scores.pivot(index="seed", columns="method", values="mspe"), pd.Series(published.TABLE_1)
    return [
        _lower("EK has the lowest MSPE", *both, "EK", ["PK", "FRK", "FGP"]),
        _lower("FGP beats FRK", *both, "FGP", ["FRK"]),
        _lower("FGP beats PK", *both, "FGP", ["PK"]),
        _lower("FRK beats PK", *both, "FRK", ["PK"]),
    ]


def _toy_claims(scores: pd.DataFrame) -> list[Claim]:
    theirs = pd.DataFrame(published.TABLE_2, index=list(published.TABLE_2_COLUMNS))
    on = {name: (scores.pivot(index="seed", columns="method", values=name), theirs.loc[name]) for name in theirs.index}
    rivals = [method for method in published.TABLE_2 if method != "adaptive_fgp"]
    return [
        _lower(
            "More equally spaced functions predict better",
            *on["mspe_all"],
            "simple_frk_264",
            ["simple_frk_151"],
        ),
        _lower("Adaptive FRK beats simple FRK on S2", *on["mspe_s2"], "adaptive_frk", ["simple_frk_264"]),
        _lower("Adaptive FRK beats simple FRK on S1", *on["mspe_s1"], "adaptive_frk", ["simple_frk_264"]),
        _lower("Adaptive FGP is best over S1 and S2", *on["mspe_all"], "adaptive_fgp", rivals),
        *(
            _lower(f"{label(method)} beats local kriging on S1", *on["mspe_s1"], method, ["local_kriging"])
            for method in ("adaptive_frk", "adaptive_fgp")
        ),
        _lower(
            "Adaptive FGP is within twice local kriging on S2",
            *on["mspe_s2"],
            "adaptive_fgp",
            ["local_kriging"],
            2,
        ),
    ]


def _global_claims(facts: Facts) -> list[Claim]:
    theirs, cutoffs = published.GLOBAL, facts["selection"]["cutoffs"]
    error = max(facts[f"ensemble_{model}"]["aggregation_error"] for model in ("frk", "fgp"))
    missed = facts["local_kriging"]["aggregation_error"]
    bic = [facts[f"fit_{model}"]["bic"] / facts[f"fit_{model}"]["count"] for model in ("fgp", "frk")]
    detail = [facts[f"ensemble_{model}"]["detail_sd"] for model in ("fgp", "frk")]
    seconds = [facts[f"fit_{model}"]["seconds"] for model in ("frk", "fgp")]
    paper_seconds = [theirs[f"seconds_fit_{model}"] for model in ("frk", "fgp")]
    return [
        (
            "The global cutoff falls at each iteration",
            f"to {theirs['cutoff']}",
            f"{number(cutoffs[0])} to {number(cutoffs[-1])}",
            verdict(np.diff(cutoffs) < 0),
        ),
        ("Members average back exactly", "exact", f"{number(error)} sd", verdict(error < EXACT)),
        ("Local kriging does not", "not exact", f"{number(missed)} sd", verdict(missed > EXACT)),
        (
            "BIC prefers FGP to FRK",
            f"{theirs['bic_per_cell_fgp']} vs {theirs['bic_per_cell_frk']}",
            " vs ".join(f"{value:.2f}" for value in bic),
            verdict(bic[0] < bic[1]),
        ),
        (
            "FGP's speckle is under half of FRK's",
            "by eye",
            " vs ".join(map(number, detail)),
            verdict(2 * detail[0] < detail[1]),
        ),
        (
            "FRK is fitted faster than FGP",
            " vs ".join(map(duration, paper_seconds)),
            " vs ".join(map(duration, seconds)),
            verdict(seconds[0] < seconds[1]),
        ),
    ]
