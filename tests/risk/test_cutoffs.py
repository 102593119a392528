import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sksurv.metrics import cumulative_dynamic_auc

from ecgfeat import EcgfeatError
from ecgfeat.risk import CutoffSelector, MarkerCombiner, SurvivalKFold, TermEncoder, make_outcome, roc_area

SEARCHES = ["gmean", "youden", "logrank"]


def outcome(d, **options):
    return make_outcome(d.time, d.status, 1, **options)


def test_outcome_from_words_with_competing_causes_and_a_horizon():
    time, cause = [1, 2, 3, 4, 5], [" SCD", "pfd", "alive", "scd", "scd"]
    assert make_outcome(time, cause, "scd", horizon=4).tolist() == [(1, 1), (0, 2), (0, 3), (1, 4), (0, 4)]
    assert make_outcome(time, cause, ["scd", "pfd"])["event"].sum() == 4
    assert make_outcome(time, cause, "pfd", competing="scd", horizon=4)["status"].tolist() == [2, 1, 0, 2, 0]
    assert make_outcome([1, 2], [3.0, 0.0], "3")["event"].tolist() == [True, False]
    with pytest.raises(EcgfeatError, match=r"no events.*'alive'"):
        make_outcome(time, cause, "sdc")
    with pytest.raises(EcgfeatError, match="cause is missing for 1"):
        make_outcome([1, 2], [1, np.nan], 1)


@given(st.integers(2, 7), st.integers(0, 99))
def test_folds_partition_the_patients_and_share_out_the_events(cohort, n_splits, seed):
    d = cohort(100)
    y = outcome(d, competing=2)
    tests = [test for _, test in SurvivalKFold(n_splits, n_repeats=2, random_state=seed).split(d, y)]
    for repeat in (tests[:n_splits], tests[n_splits:]):
        assert sorted(np.concatenate(repeat)) == list(range(100))
        for status in (1, 2):
            assert np.ptp([(y["status"][test] == status).sum() for test in repeat]) <= 1
    assert set(tests[0]) != set(tests[n_splits])


def test_folds_keep_groups_together_and_need_events(cohort):
    d = cohort(100)
    groups = np.arange(100) // 4
    for train, test in SurvivalKFold(4).split(d, outcome(d), groups):
        assert not set(groups[train]) & set(groups[test])
    with pytest.raises(EcgfeatError, match="90 folds need at least as many events"):
        next(SurvivalKFold(90).split(d, outcome(d)))


@pytest.mark.parametrize(("method", "join"), [("gmean", np.multiply), ("youden", np.add)])
def test_plain_roc_cutoff_is_the_best_of_all_values(cohort, method, join):
    d = cohort()
    is_case = (d.status == 1) & (d.time <= 4)
    best = max(sorted(d.marker), key=lambda c: join((d.marker[is_case] > c).mean(), (d.marker[~is_case] <= c).mean()))
    assert CutoffSelector(method, horizon=4, censoring="ignore").fit(d[["marker"]], outcome(d)).cutoffs_ == [best]
    assert CutoffSelector(method).fit(d[["marker"]], outcome(d, horizon=4)).cutoffs_ == [best]


def test_weighting_recovers_the_sensitivity_and_specificity_that_censoring_hides():
    rng = np.random.default_rng(0)
    marker = rng.integers(2, size=40_000)
    death, loss = rng.exponential(np.where(marker, 0.5, 3)), rng.exponential(1, len(marker))
    y = make_outcome(np.minimum(death, loss), death < loss, True)
    truth = [marker[death <= 1].mean(), 1 - marker[death > 1].mean()]
    weighted, plain = (
        CutoffSelector(horizon=1, censoring=censoring).summary(marker, y, n_bootstrap=1)[["sensitivity", "specificity"]]
        for censoring in ("ipcw", "ignore")
    )
    assert weighted.iloc[0].tolist() == pytest.approx(truth, abs=0.01)
    assert truth[1] - plain["specificity"].iloc[0] > 0.1


@pytest.mark.parametrize("method", SEARCHES)
def test_a_planted_threshold_is_found_on_its_low_side(method):
    rng = np.random.default_rng(1)
    slope = rng.uniform(0, 6, 2000)
    death = rng.exponential(np.where(slope <= 2.5, 1, 10))
    y = make_outcome(np.minimum(death, 2), death < 2, True)
    row = CutoffSelector(method).summary(pd.DataFrame({"slope": slope}), y, n_bootstrap=100).loc["slope"]
    assert row["direction"] == "<=" and row["n"] == 2000 and row["p"] < 1e-10
    assert 2.35 < row["ci_low"] <= row["cutoff"] <= row["ci_high"] < 2.65


@given(st.sampled_from(SEARCHES), st.sampled_from([(">", ">="), ("<=", "<")]), st.integers(0, 99))
def test_the_split_depends_on_ranks_only_and_nan_stays_nan(cohort, method, directions, seed):
    d = cohort(80, seed)
    X = d[["marker"]].round(1).mask(d.noise > 1, axis=0)
    flags = CutoffSelector(method, direction=directions[0]).fit_transform(X, outcome(d))
    again = CutoffSelector(method, direction=directions[1]).fit_transform(np.exp(X), outcome(d))
    pd.testing.assert_frame_equal(flags, again)
    assert flags.isna().equals(X.isna())


def test_given_cutoffs_need_no_outcome():
    def flags(values, *args, **options):
        return CutoffSelector(*args, **options).fit_transform(np.c_[values]).ravel().tolist()

    assert flags([2.4, 2.5, 2.6], "fixed", cutoff="turbulence_slope") == [1, 1, 0]
    assert flags([3.6, 3.7], "fixed", cutoff="iaa") == [0, 1]
    assert flags([1, 2], "fixed", cutoff=1) == [0, 1]
    assert flags([1, 2, 3, 4], "quantile", quantile=0.75) == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("options", "column", "message"),
    [
        ({"method": "gmaen"}, "marker", "Did you mean 'gmean'"),
        ({"method": "fixed"}, "marker", "cutoff must be a number"),
        ({"cutoff": 1.33}, "marker", "needs method 'fixed'"),
        ({"horizon": 99}, "marker", "nobody is followed up to the horizon"),
        ({}, "same", "no cut-off for 'same': it is constant"),
        ({}, "empty", "missing for every patient"),
    ],
)
def test_cutoff_errors(cohort, options, column, message):
    d = cohort().assign(same=1, empty=np.nan)
    with pytest.raises(EcgfeatError, match=message):
        CutoffSelector(**options).fit(d[[column]], outcome(d))


def test_roc_area_agrees_with_the_libraries(cohort):
    d = cohort()
    y = outcome(d)
    plain = roc_area(d.marker.round(), y, n_bootstrap=200)
    assert plain.auc == pytest.approx(roc_auc_score(y["event"], d.marker.round()))
    hanley_mcneil_width = 2 * 1.96 * 0.03
    assert plain.ci_high - plain.ci_low == pytest.approx(hanley_mcneil_width, rel=0.2)
    early = outcome(d, horizon=6)
    expected = cumulative_dynamic_auc(y, early, d.marker, [4])[0][0]
    assert roc_area(d.marker, y, horizon=4, n_bootstrap=1).auc == pytest.approx(expected)


def test_combinations_keep_missing_missing():
    X = pd.DataFrame({"prd": [2, 2, 1, 1, np.nan], "ts": [1, 5, 1, np.nan, 1]})
    cutoffs = {
        "prd": CutoffSelector("fixed", cutoff="prd_scd"),
        "ts": CutoffSelector("fixed", cutoff=2.5, direction="<="),
    }
    flags = make_column_transformer(*[(cut, [name]) for name, cut in cutoffs.items()], verbose_feature_names_out=False)
    both = make_pipeline(flags, MarkerCombiner()).set_output(transform="pandas").fit_transform(X)
    np.testing.assert_array_equal(both["prd_and_ts"], [1, 0, 0, np.nan, np.nan])
    np.testing.assert_array_equal(MarkerCombiner("count").fit_transform([[1, 1], [0, np.nan]]), [[2], [np.nan]])
    terms = TermEncoder(["prd+ & ts+", "prd+ | ts ≤ 2.5", "ts != 1"], cutoffs=cutoffs).fit_transform(X)
    np.testing.assert_array_equal(terms.T, [both["prd_and_ts"], [1, 1, 1, np.nan, np.nan], [0, 1, 0, np.nan, 0]])
    with pytest.raises(EcgfeatError, match="'prd' must be 0 or 1"):
        MarkerCombiner().fit(X)


@pytest.mark.parametrize(
    ("term", "message"),
    [("prdd+", "Did you mean 'prd'"), ("prd+", "needs an entry"), ("prd > 1,3", "decimal point"), ("prd = 1", "==")],
)
def test_term_errors(term, message):
    with pytest.raises(EcgfeatError, match=message):
        TermEncoder([term]).fit(pd.DataFrame({"prd": [1, 2]}))
