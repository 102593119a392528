"""Combinations of dichotomised markers."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ecgfeat.errors import EcgfeatError
from ecgfeat.risk.design import as_table
from ecgfeat.validation import check_choice

# These three pass NaN on.
RULES: dict[str, Any] = {"all": np.min, "any": np.max, "count": np.sum}
_JOINING_WORDS = {"all": "_and_", "any": "_or_", "count": "_plus_"}


class MarkerCombiner(TransformerMixin, BaseEstimator):
    """Joins columns of 0 and 1 into one, such as "PRD+ and TS+".

    A patient who lacks any of the markers gets NaN, even when the others settle the answer: otherwise only the
    negative ones among those patients would stay in the analysis.

    Parameters
    ----------
    rule : {"all", "any", "count"}
    """

    def __init__(self, rule: str = "all") -> None:
        self.rule = rule

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        self._flags(X, reset=True)
        return self

    def transform(self, X: Any) -> Any:
        """A DataFrame for a DataFrame, else an array; one column."""
        check_is_fitted(self)
        joined = RULES[self.rule](self._flags(X, reset=False), axis=1, keepdims=True)
        if isinstance(X, pd.DataFrame):
            return pd.DataFrame(joined, index=X.index, columns=self.get_feature_names_out())
        return joined

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        if input_features is None:
            input_features = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        return np.array([_JOINING_WORDS[self.rule].join(input_features)], dtype=object)

    def _flags(self, X: Any, reset: bool) -> np.ndarray:
        check_choice("rule", self.rule, RULES)
        flags = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        for name, column in zip(as_table(X), flags.T, strict=True):
            check_flags(name, column, "put a CutoffSelector before it")
        return flags


def check_flags(name: object, values: np.ndarray, remedy: str) -> None:
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise EcgfeatError(f"{name!r} must be 0 or 1 to be combined: {remedy}.")
