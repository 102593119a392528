"""Rank tests.

Shared parameters: `values` is one numeric column or several, each tested apart; `by` names columns within whose
levels the test is repeated. Missing values are left out and `n` counts what was used. Where a test cannot be made,
its row is NaN and `reason` says why.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ecgfeat.errors import EcgfeatError
from ecgfeat.stats.tables import (
    Names,
    Row,
    Untestable,
    adjusted,
    check_columns,
    levels,
    listed,
    repeated,
    samples,
    tabulate,
)
from ecgfeat.validation import check_number

_ALL_EQUAL = "all values are equal"


def mann_whitney(data: pd.DataFrame, values: Names, *, group: str, by: Names | None = None) -> pd.DataFrame:
    """Mann-Whitney test of two independent groups.

    Returns
    -------
    DataFrame
        `a b n_a n_b median_a median_b u z p effect_size`. `u` counts the pairs with a > b. `z` is corrected for
        ties but not for continuity, and `effect_size` = |z|/√n (Hernández-Vicente 2021). `p` is SciPy's: exact
        for small samples without ties, else normal with a continuity correction.
    """
    check_columns(data, labels=[group])
    if len(found := levels(data[group])) > 2:
        raise EcgfeatError(f"{group!r} has {len(found)} groups and mann_whitney compares two: use kruskal_wallis.")

    def test(part: pd.DataFrame, value: str) -> list[Row]:
        groups = samples(part, value, group)
        (a, first), (b, second) = groups.items()
        z = _independent_z(groups)[a, b]
        u, p = stats.mannwhitneyu(first, second)
        sizes = {"n_a": len(first), "n_b": len(second), "median_a": np.median(first), "median_b": np.median(second)}
        effect_size = abs(z) / np.sqrt(len(first) + len(second))
        return [{"a": a, "b": b, **sizes, "u": u, "z": z, "p": p, "effect_size": effect_size}]

    columns = ["a", "b", "n_a", "n_b", "median_a", "median_b", "u", "z", "p", "effect_size"]
    return tabulate(data, values, by, test, columns)


def kruskal_wallis(data: pd.DataFrame, values: Names, *, group: str, by: Names | None = None) -> pd.DataFrame:
    """Kruskal-Wallis test of independent groups. `dunn` compares the pairs.

    Returns
    -------
    DataFrame
        `n df h p effect_size`, with `effect_size` = H / ((n² − 1)/(n + 1)) (Hernández-Vicente 2021).
    """

    def test(part: pd.DataFrame, value: str) -> list[Row]:
        groups = samples(part, value, group)
        n = len(_pooled_ranks(groups))
        h, p = stats.kruskal(*groups.values())
        return [{"n": n, "df": len(groups) - 1, "h": h, "p": p, "effect_size": h / (n - 1)}]

    return tabulate(data, values, by, test, ["n", "df", "h", "p", "effect_size"], [group])


def friedman(
    data: pd.DataFrame, values: Names, *, within: str, subject: str = "subject", by: Names | None = None
) -> pd.DataFrame:
    """Friedman test of three or more conditions, on the subjects who have them all. `dunn` compares the pairs.

    Returns
    -------
    DataFrame
        `n df chi2 p kendall_w`, with `kendall_w` = χ² / (n·df).
    """

    def test(part: pd.DataFrame, value: str) -> list[Row]:
        ranks = _ranks_within_subjects(part, value, within, subject)
        n, k = ranks.shape
        if k < 3:
            raise Untestable("two conditions only: use wilcoxon")
        chi2, p = stats.friedmanchisquare(*ranks.to_numpy().T)
        return [{"n": n, "df": k - 1, "chi2": chi2, "p": p, "kendall_w": chi2 / (n * (k - 1))}]

    return tabulate(data, values, by, test, ["n", "df", "chi2", "p", "kendall_w"], [within, subject])


def dunn(
    data: pd.DataFrame,
    values: Names,
    *,
    group: str | None = None,
    within: str | None = None,
    subject: str = "subject",
    by: Names | None = None,
    correction: str = "bonferroni",
) -> pd.DataFrame:
    """Dunn's comparisons of mean ranks: give `group` after `kruskal_wallis`, or `within` after `friedman`.

    The difference of mean ranks is divided by √(s²(1/n_a + 1/n_b)) for groups, s² being the variance of the
    pooled ranks, and by √(k(k + 1)/6n) for k conditions of n subjects.

    Returns
    -------
    DataFrame
        `a b z p p_adjusted`. `correction` ("bonferroni", "holm", "holm-sidak" or "none") covers the pairs of one
        variable in one stratum.
    """
    if (group is None) == (within is None):
        raise EcgfeatError("give either group (independent samples) or within (repeated measures).")

    def test(part: pd.DataFrame, value: str) -> list[Row]:
        if group is not None:
            scores = _independent_z(samples(part, value, group))
        else:
            ranks = _ranks_within_subjects(part, value, str(within), subject)
            n, k = ranks.shape
            scaled = ranks.mean() / np.sqrt(k * (k + 1) / (6 * n))
            scores = {(a, b): scaled.loc[a] - scaled.loc[b] for a, b in combinations(ranks.columns, 2)}
        rows = [{"a": a, "b": b, "z": z, "p": 2 * stats.norm.sf(abs(z))} for (a, b), z in scores.items()]
        return adjusted(rows, correction)

    labels = [group] if group is not None else [str(within), subject]
    return tabulate(data, values, by, test, ["a", "b", "z", "p", "p_adjusted"], labels)


def wilcoxon(
    data: pd.DataFrame,
    values: Names,
    *,
    within: str,
    subject: str = "subject",
    by: Names | None = None,
    correction: str = "bonferroni",
) -> pd.DataFrame:
    """Wilcoxon's signed-rank test for each pair of conditions, on the subjects who have both.

    Returns
    -------
    DataFrame
        `a b n median_difference w p p_adjusted`, for a − b. Zero differences are not ranked. `correction` is as
        in `dunn`.
    """

    def compare(differences: pd.Series) -> Row:
        if not differences.any():
            return {"n": len(differences), "reason": "no subject has two values that differ"}
        w, p = stats.wilcoxon(differences)
        return {"n": len(differences), "median_difference": differences.median(), "w": w, "p": p}

    def test(part: pd.DataFrame, value: str) -> list[Row]:
        wide = repeated(part, value, [within], subject)
        rows = [{"a": a, "b": b, **compare((wide[a] - wide[b]).dropna())} for a, b in combinations(wide.columns, 2)]
        return adjusted(rows, correction)

    columns = ["a", "b", "n", "median_difference", "w", "p", "p_adjusted"]
    return tabulate(data, values, by, test, columns, [within, subject])


def spearman(
    data: pd.DataFrame, values: Names, *, against: Names, by: Names | None = None, confidence: float = 0.95
) -> pd.DataFrame:
    """Spearman's correlation of each of `values` with each of `against`.

    Returns
    -------
    DataFrame
        `against n rho ci_low ci_high p`. The interval is Fisher's, with the standard error
        √((1 + ρ²/2)/(n − 3)) of Bonett and Wright.
    """
    check_number("confidence", confidence, above=0, at_most=0.9999)
    check_columns(data, numbers=listed(against))

    def correlate(pairs: np.ndarray) -> Row:
        n = len(pairs)
        if n < 4 or not np.ptp(pairs, axis=0).all():
            return {"n": n, "reason": "fewer than four pairs" if n < 4 else _ALL_EQUAL}
        rho, p = stats.spearmanr(*pairs.T)
        margin = np.tanh(stats.norm.ppf((1 + confidence) / 2) * np.sqrt((1 + rho**2 / 2) / (n - 3)))
        low, high = (rho - margin) / (1 - rho * margin), (rho + margin) / (1 + rho * margin)  # tanh(atanh ρ ± m)
        return {"n": n, "rho": rho, "ci_low": low, "ci_high": high, "p": p}

    def test(part: pd.DataFrame, value: str) -> list[Row]:
        return [
            {"against": other, **correlate(part[[value, other]].dropna().to_numpy(float))} for other in listed(against)
        ]

    return tabulate(data, values, by, test, ["against", "n", "rho", "ci_low", "ci_high", "p"])


def _pooled_ranks(groups: Mapping[Any, np.ndarray]) -> np.ndarray:
    ranks = stats.rankdata(np.concatenate(list(groups.values())))
    if not np.ptp(ranks):
        raise Untestable(_ALL_EQUAL)
    return ranks


def _independent_z(groups: Mapping[Any, np.ndarray]) -> dict[tuple[Any, Any], float]:
    """Dunn's z for each pair. With two groups it is the Mann-Whitney z."""
    ranks = _pooled_ranks(groups)
    own = dict(zip(groups, np.split(ranks, np.cumsum([len(sample) for sample in groups.values()])[:-1]), strict=True))
    return {
        (a, b): (own[a].mean() - own[b].mean()) / np.sqrt(ranks.var(ddof=1) * (1 / len(own[a]) + 1 / len(own[b])))
        for a, b in combinations(groups, 2)
    }


def _ranks_within_subjects(data: pd.DataFrame, value: str, within: str, subject: str) -> pd.DataFrame:
    ranks = repeated(data, value, [within], subject).dropna().rank(axis=1)
    if len(ranks) < 2:
        raise Untestable("fewer than two subjects have every condition")
    if not np.ptp(ranks.to_numpy()):
        raise Untestable(_ALL_EQUAL)
    return ranks
