"""Cox regression tables."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ecgfeat.errors import EcgfeatError, EcgfeatWarning
from ecgfeat.risk.design import as_table, complete_cases
from ecgfeat.risk.likelihood import EventTerms, PartialLikelihood
from ecgfeat.risk.outcome import EVENT, Outcome, check_aligned
from ecgfeat.validation import check_choice, check_number

_COLUMNS = ["coef", "se", "hr", "ci_low", "ci_high", "p", "n", "events", "ph_p"]


def cox_table(X: Any, time: Any, event: Any, ties: str = "efron") -> pd.DataFrame:
    """One Cox model with every column of `X`, on the patients who have them all.

    Parameters
    ----------
    X : DataFrame or array of shape (n, terms)
        A column of words becomes one indicator per category, against the first.
    time, event : arrays of shape (n,)
        Follow-up, and whether it ended in the event.
    ties : {"efron", "breslow"}
        R's default is Efron's method; SPSS uses Breslow's.

    Returns
    -------
    DataFrame
        Indexed by term: ``coef se hr ci_low ci_high p`` (Wald, 95%), ``n events``, and ``ph_p``, the score test
        of proportional hazards against a coefficient that is linear in Kaplan-Meier time (Grambsch and Therneau 1994).
    """
    check_choice("ties", ties, ("efron", "breslow"))
    outcome = _checked(X, time, event)
    design, rows = complete_cases(X)
    model = PartialLikelihood(design.to_numpy(), list(design), outcome[rows], ties)
    coef, terms = model.maximise()
    return model.table(coef, np.linalg.inv(model.information(terms))).assign(ph_p=_proportionality(model, terms))


def univariate_cox_table(X: Any, time: Any, event: Any, ties: str = "efron") -> pd.DataFrame:
    """A Cox model for each column of `X` alone, on the patients who have it.

    The columns are those of `cox_table`, and ``note``: why a term that cannot be estimated is NaN.
    """
    return pd.concat(_one_by_one(X, time, event, ties).values())


def selected_cox_table(X: Any, time: Any, event: Any, ties: str = "efron", *, alpha: float = 0.05) -> pd.DataFrame:
    """`cox_table` of the columns with a univariate p below `alpha`, as in Palacios 2021; empty when there is none.

    A column of categories enters whole when any of its indicators qualifies. The p-values do not account for the
    selection.
    """
    check_number("alpha", alpha, above=0, at_most=1)
    chosen = [name for name, table in _one_by_one(X, time, event, ties).items() if (table["p"] < alpha).any()]
    if not chosen:
        return pd.DataFrame(columns=_COLUMNS, index=pd.Index([], name="term"), dtype=float)
    return cox_table(as_table(X)[chosen], time, event, ties)


def subgroup_cox_table(X: Any, time: Any, event: Any, group: Any, ties: str = "efron") -> pd.DataFrame:
    """`cox_table` within each value of `group`, indexed by subgroup and term.

    ``interaction_p`` is the Wald test (Cochran's Q) that a term's coefficient is the same in all subgroups.
    """
    check_choice("ties", ties, ("efron", "breslow"))
    outcome, table = _checked(X, time, event), as_table(X)
    check_aligned(X=X, group=group)
    labels, levels = pd.factorize(pd.Series(group), sort=True)
    if len(levels) < 2:
        raise EcgfeatError(f"group must have at least two values; it has {len(levels)}.")
    parts = {level: _table_or_note(table[labels == k], outcome[labels == k], ties) for k, level in enumerate(levels)}
    result = pd.concat(parts, names=["subgroup"])
    heterogeneity = result.groupby(level="term").apply(_heterogeneity)
    result.insert(len(_COLUMNS), "interaction_p", heterogeneity[result.index.get_level_values("term")].to_numpy())
    return result


def _checked(X: Any, time: Any, event: Any) -> Outcome:
    outcome = Outcome.from_events(time, event)
    check_aligned(X=as_table(X), time=time, event=event)
    return outcome.with_events()


def _one_by_one(X: Any, time: Any, event: Any, ties: str) -> dict[Any, pd.DataFrame]:
    check_choice("ties", ties, ("efron", "breslow"))
    outcome, table = _checked(X, time, event), as_table(X)
    return {name: _table_or_note(table[[name]], outcome, ties) for name in table}


def _table_or_note(table: pd.DataFrame, outcome: Outcome, ties: str) -> pd.DataFrame:
    try:
        return cox_table(table, outcome.time, outcome.event, ties).assign(note="")
    except EcgfeatError as error:
        warnings.warn(f"no hazard ratio: {error}", EcgfeatWarning, stacklevel=3)
        used = outcome[table.notna().all(axis=1).to_numpy()]
        empty = pd.DataFrame(np.nan, index=pd.Index(table.columns, name="term"), columns=_COLUMNS)
        return empty.assign(n=len(used), events=used.n_events, note=str(error))


def _heterogeneity(rows: pd.DataFrame) -> float:
    fitted = rows.dropna(subset="coef")
    if len(fitted) < 2:
        return np.nan
    weights = fitted["se"] ** -2
    deviations = fitted["coef"] - np.average(fitted["coef"], weights=weights)
    return float(stats.chi2.sf((weights * deviations**2).sum(), len(fitted) - 1))


def _proportionality(model: PartialLikelihood, terms: EventTerms) -> np.ndarray:
    steps, position = np.unique(model.event_times, return_inverse=True)
    if len(steps) < 2:
        return np.full(len(model.names), np.nan)
    survival = np.cumprod(1 - model.outcome.count(EVENT, steps) / model.outcome.at_risk(steps))
    clock = 1 - np.r_[1.0, survival][position]
    clock -= clock.mean()
    score = clock @ (model.x[model.events] - terms.mean)
    cross, own = (np.tensordot(weight, terms.covariance, axes=1) for weight in (clock, clock**2))
    variance = np.diag(own - cross @ np.linalg.solve(model.information(terms), cross))
    return stats.chi2.sf(score**2 / np.where(variance > 1e-12, variance, np.nan), 1)
