import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sksurv.compare import compare_survival
from statsmodels.duration.hazard_regression import PHReg

from ecgfeat import EcgfeatError, EcgfeatWarning, risk

TERMS = ["marker", "flag"]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_agrees_with_statsmodels_under_heavy_ties(cohort, ties):
    d = cohort(rounded=True)
    ours = risk.cox_table(d[TERMS], d.time, d.status == 1, ties)
    theirs = PHReg(d.time, d[TERMS], (d.status == 1).astype(int), ties=ties).fit()
    np.testing.assert_allclose(ours[["coef", "se", "p"]].T, [theirs.params, theirs.bse, theirs.pvalues], rtol=1e-5)
    np.testing.assert_allclose(ours[["ci_low", "ci_high"]], np.exp(theirs.conf_int()), rtol=1e-6)


@given(st.floats(-6, 6), st.floats(-1e4, 1e4), st.integers(0, 99))
def test_units_and_row_order_do_not_matter(cohort, log_gain, offset, seed):
    d = cohort(80, rounded=True)
    changed = d.assign(marker=(d.marker + offset) * 10**log_gain).sample(frac=1, random_state=seed)
    for fit in (
        lambda d: risk.cox_table(d[TERMS], d.time, d.status == 1),
        lambda d: risk.fine_gray_table(d[TERMS], d.time, d.status),
    ):
        np.testing.assert_allclose(fit(changed)["p"], fit(d)["p"], rtol=1e-5)


def test_proportional_hazards_check_is_the_score_test_of_a_time_interaction(cohort):
    d = cohort(60)
    x, time, event = d.marker.to_numpy(), d.time.to_numpy(), (d.status == 1).to_numpy()
    clock = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).cdf.evaluate(time - 1e-9)

    def likelihood(b):
        slopes = b[0] + b[1] * clock
        return sum(
            slopes[i] * x[i] - np.log(np.exp(slopes[i] * x[time >= time[i]]).sum()) for i in np.flatnonzero(event)
        )

    def gradient(b):
        return np.array([(likelihood(b + step) - likelihood(b - step)) / 2e-4 for step in 1e-4 * np.eye(2)])

    table = risk.cox_table(d[["marker"]], time, event)
    null = np.array([table["coef"].iloc[0], 0])
    score, information = gradient(null), -optimize.approx_fprime(null, gradient, 1e-4)
    expected = stats.chi2.sf(score @ np.linalg.solve(information, score), 1)
    assert table["ph_p"].iloc[0] == pytest.approx(expected, rel=1e-3)


def test_missing_rows_are_left_out_and_words_become_indicators(cohort):
    d = cohort()
    X = pd.DataFrame({"sex": d.flag.map({0: "f", 1: "m"}), "marker": d.marker.astype("Float64").mask(d.index < 10)})
    table = risk.cox_table(X, d.time, d.status == 1)
    assert list(table.index) == ["sex = m", "marker"]
    assert set(table["n"]) == {290}
    np.testing.assert_allclose(
        table["hr"], risk.cox_table(d[["flag", "marker"]][10:], d.time[10:], d.status[10:] == 1)["hr"]
    )


@pytest.mark.parametrize("fit", [risk.cox_table, risk.fine_gray_table])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(status=0), "no events among the 300"),
        (lambda d: d.assign(flag=1), "'flag' is constant"),
        (lambda d: d.assign(flag=2 * d.marker + 1), "'marker', 'flag' are collinear"),
        (lambda d: d.assign(flag=d.status), "separation: 'flag'"),
        (lambda d: d.assign(flag=(d.status == 0) & (d.index < 9)), "separation: 'flag'"),
        (lambda d: d.assign(marker=-d.time), "separation: 'marker'"),
        (lambda d: d.assign(time=d.time - 1), "negative"),
        (lambda d: d.assign(time=d.time.mask(d.index < 2)), "missing for 2 patients"),
        (lambda d: d.assign(marker=np.nan), "no patient has a value"),
        (lambda d: d.assign(marker=d.marker.astype(object).mask(d.index == 0, ">89")), "'>89'"),
        (lambda d: d.assign(marker=np.inf), "infinite"),
    ],
)
def test_bad_data_gets_a_plain_message(cohort, fit, change, message):
    d = cohort()
    d = change(d.assign(status=(d.status == 1).astype(int)))
    with pytest.raises(EcgfeatError, match=message):
        fit(d[TERMS], d.time, d.status)


def test_inputs_that_would_pair_the_wrong_patients_are_refused(cohort):
    d = cohort()
    with pytest.raises(EcgfeatError, match="different orders"):
        risk.cox_table(d[TERMS], d.time.sort_values(), (d.status == 1).to_numpy())
    with pytest.raises(EcgfeatError, match="X has 299"):
        risk.cox_table(d[TERMS][1:], d.time, d.status == 1)
    with pytest.raises(EcgfeatError, match="event must be 0 or 1"):
        risk.cox_table(d[TERMS], d.time, d.status)


def test_univariate_table_keeps_going_and_selection_takes_the_significant(cohort):
    d = cohort(seed=1).assign(same=1)
    X = d[["marker", "noise", "same", "flag"]]
    with pytest.warns(EcgfeatWarning, match="'same' is constant"):
        table = risk.univariate_cox_table(X, d.time, d.status == 1)
        selected = risk.selected_cox_table(X, d.time, d.status == 1)
    assert table["hr"].isna().tolist() == [False, False, True, False]
    pd.testing.assert_frame_equal(selected, risk.cox_table(d[TERMS], d.time, d.status == 1))
    assert risk.selected_cox_table(d[["noise"]], d.time, d.status == 1).empty


def test_subgroups_find_an_effect_in_one_of_them_only(cohort):
    d = cohort(800)
    X = d.marker.where(d.flag == 1, d.noise).to_frame()
    table = risk.subgroup_cox_table(X, d.time, d.status == 1, d.flag)
    assert table["coef"].tolist() == pytest.approx([0, 0.8], abs=0.2)
    z = np.diff(table["coef"])[0] / np.hypot(*table["se"])
    assert table["interaction_p"].tolist() == pytest.approx([2 * stats.norm.sf(z)] * 2)
    assert table["n"].sum() == 800


def test_curves_of_a_cohort_small_enough_to_count():
    time, status = [1, 2, 3, 4, 5], np.array([1, 0, 2, 1, 0])
    survival = risk.kaplan_meier(time, status == 1)
    assert survival["survival"].tolist() == pytest.approx([0.8, 0.8, 0.8, 0.4, 0.4])
    assert survival["at_risk"].tolist() == [5, 4, 3, 2, 1]
    incidence = risk.cumulative_incidence(time, status)
    assert incidence["incidence"].tolist() == pytest.approx([0.2, 0.2, 0.2, *[0.2 + 0.8 * (2 / 3) / 2] * 2])
    assert (incidence["ci_low"] < incidence["incidence"]).all() and (
        incidence["incidence"] < incidence["ci_high"]
    ).all()
    assert risk.cumulative_incidence(time, status, cause=2)["incidence"].iloc[-1] == pytest.approx(0.8 / 3)
    assert not risk.cumulative_incidence(time, status, cause=3)["incidence"].any()


def test_logrank_of_three_groups_agrees_with_scikit_survival(cohort):
    d = cohort(rounded=True)
    group = pd.qcut(d.marker, 3, labels=False)
    ours = risk.logrank_test(d.time, d.status == 1, group)
    assert ours[:2] == pytest.approx(compare_survival(risk.make_outcome(d.time, d.status, 1), group))
    assert ours.df == 2


def test_gray_test_of_three_groups_is_chi_squared_under_the_null(cohort):
    cohorts = [cohort(150, seed, rounded=True) for seed in range(200)]
    pvalues = [risk.gray_test(d.time, d.status, np.digitize(d.noise, [-0.5, 0.3])).pvalue for d in cohorts]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.05
    with pytest.raises(EcgfeatError, match="at least two groups"):
        risk.gray_test([1, 2], [1, 0], ["a", "a"])


def test_fine_gray_ends_a_pipeline_and_predicts_the_incidence(cohort):
    d = cohort(3000)
    y = risk.make_outcome(d.time, d.status, 1, competing=2)
    model = make_pipeline(SimpleImputer(), risk.FineGray()).fit(d[["flag"]], y)
    assert model[-1].coef_ == pytest.approx(risk.fine_gray_table(d[["flag"]], d.time, d.status)["coef"].to_numpy())
    observed = risk.cumulative_incidence(d.time, d.status, d.flag).query("time <= 5").groupby("group").last()
    curves = model[-1].predict_survival_function([[0], [1]])
    assert [1 - curve(5) for curve in curves] == pytest.approx(observed["incidence"].tolist(), abs=0.015)
    assert model.score(d[["flag"]], y) > 0.52


def test_baseline_table():
    X = pd.DataFrame({"age": [50, 60, 70, 80, np.nan], "male": [1, 1, 0, 0, 0], "site": list("aabbc")})
    table = risk.baseline_table(X, ["x", "x", "y", "y", "y"])
    assert table.loc["age", ["n", "all (n = 5)", "x (n = 2)"]].tolist() == [4, "65 [57.5, 72.5]", "55 [52.5, 57.5]"]
    assert table.loc["male", ["all (n = 5)", "p", "test"]].tolist() == ["2 (40.0%)", pytest.approx(0.1), "Fisher"]
    assert table.loc["site = c", "y (n = 3)"] == "1 (33.3%)"
