"""How well a fitted model ranks patients and states their risk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sksurv.exceptions import NoComparablePairException
from sksurv.metrics import concordance_index_censored, concordance_index_ipcw

from ecgfeat.risk.curves import cumulative_incidence
from ecgfeat.risk.outcome import Outcome
from ecgfeat.risk.roc import weighted_auc

METRICS = ("harrell_c", "uno_c", "auc", "brier")
_EVENTS_PER_GROUP = 10


@dataclass(frozen=True)
class Prediction:
    score: np.ndarray  # higher is riskier
    risk: np.ndarray  # probability of the event by the horizon; NaN when the model gives none


def last_step(model: Any) -> tuple[Any, Callable[[Any], Any]]:
    """The estimator at the end of any pipelines and searches, and the function that makes its input."""
    if hasattr(model, "best_estimator_"):
        return last_step(model.best_estimator_)
    if not isinstance(model, Pipeline):
        return model, lambda X: X
    estimator, inner = last_step(model[-1])
    return estimator, lambda X: inner(model[:-1].transform(X) if len(model) > 1 else X)


def predict(model: Any, X: Any, horizon: float) -> Prediction:
    estimator, to_input = last_step(model)
    matrix = to_input(X)
    # scikit-survival marks in this way the regressors that predict a time, where higher is safer.
    score = estimator.predict(matrix) * (1 if getattr(estimator, "_predict_risk_score", True) else -1)
    if not hasattr(estimator, "predict_survival_function") or not getattr(estimator, "fit_baseline_model", True):
        return Prediction(score, np.full(len(score), np.nan))
    curves = estimator.predict_survival_function(matrix)
    step = np.searchsorted(curves[0].x, horizon, "right") - 1
    return Prediction(score, np.array([1 - (f.a * f.y[step] + f.b) if step >= 0 else 0.0 for f in curves]))


def evaluate(prediction: Prediction, cohort: Outcome, rows: np.ndarray, horizon: float) -> dict[str, float]:
    """`METRICS` for those rows of the cohort. The censoring distribution is that of the whole cohort."""
    tested, score = cohort[rows], prediction.score
    is_case, weights = (values[rows] for values in cohort.at_horizon(horizon))
    found = dict.fromkeys(METRICS, np.nan)
    found["brier"] = float(np.mean(weights * (is_case - prediction.risk) ** 2))
    if is_case.any() and weights[~is_case].any():
        found["auc"] = weighted_auc(score, is_case, weights)
    try:
        if tested.n_events and len(tested) > 1:
            found["harrell_c"] = concordance_index_censored(tested.event, tested.time, score)[0]
        if tested.event[tested.time < horizon].any() and len(tested) > 1:
            found["uno_c"] = concordance_index_ipcw(cohort.y, tested.y, score, tau=horizon)[0]
    except NoComparablePairException:
        pass
    return found


def mean_with_interval(values: np.ndarray, test_to_train: float) -> tuple[float, float, float]:
    """The mean over J folds and its 95% t interval.

    Folds share training patients, so the variance is s²·(1/J + n_test/n_train) (Nadeau and Bengio 2003).
    """
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return (values[0] if len(values) else np.nan), np.nan, np.nan
    margin = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) * np.sqrt(1 / len(values) + test_to_train)
    return values.mean(), values.mean() - margin, values.mean() + margin


def calibration(risk: pd.Series, cohort: Outcome, horizon: float) -> tuple[dict[str, float], pd.DataFrame]:
    """Two summaries, and predicted against observed risk in up to 10 groups. `risk` is indexed by row of the cohort."""
    cohort, risk_of = cohort[risk.index.to_numpy()], risk.to_numpy()
    is_case, weights = cohort.at_horizon(min(horizon, cohort.time.max()))
    logit = special.logit(np.clip(risk_of, 1e-6, 1 - 1e-6))[:, None]
    slope = (
        LogisticRegression(C=1e6).fit(logit, is_case, sample_weight=weights).coef_[0, 0] if np.ptp(logit) else np.nan
    )
    summary = {"observed_to_expected": np.mean(weights * is_case) / risk_of.mean(), "calibration_slope": slope}
    n_groups = int(np.clip(is_case.sum() // _EVENTS_PER_GROUP, 3, 10))
    labels = np.searchsorted(np.quantile(risk_of, np.arange(1, n_groups) / n_groups), risk_of)
    curves = cumulative_incidence(cohort.time, cohort.status, labels)
    reached = curves[curves["time"] <= horizon].groupby("group")[["incidence", "ci_low", "ci_high"]].last()
    groups = pd.DataFrame({"risk": risk_of, "case": is_case}).groupby(labels)
    table = groups.agg(n=("risk", "size"), events=("case", "sum"), predicted=("risk", "mean"))
    return summary, table.join(reached).fillna(0).rename(columns={"incidence": "observed"})
