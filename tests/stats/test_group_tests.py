import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats as scipy_stats
from statsmodels.stats.anova import AnovaRM, anova_lm

from ecgfeat import EcgfeatError, stats

Y = [0.1, 0.4, 2.1, 0.1, 0.0, 1.9, 1.3, 1.4, 0.8, -1.3, -0.1, 1.5, -2.3, 0.3, 0.3, -0.7, 0.0, 1.2]
Y += [0.4, 2.0, 2.9, 1.4, 0.3, 3.4, 0.9, 1.1, 2.3, -0.9, 0.5, 3.2, -1.0, 0.8, 2.8, 0.5, 1.2, 3.4]


def design(**factors):
    return pd.MultiIndex.from_product(factors.values(), names=list(factors)).to_frame(index=False)


@pytest.fixture
def table():
    return design(subject=range(12), stage=["a", "b", "c"]).assign(y=Y, sex=["f"] * 18 + ["m"] * 18)


def test_rank_tests_of_separated_groups_have_their_closed_forms():
    data = pd.DataFrame({"y": range(9), "g": list("aaabbbccc")})
    row = stats.kruskal_wallis(data, "y", group="g").iloc[0]
    assert (row.h, row.effect_size) == pytest.approx((7.2, 7.2 / ((81 - 1) / 10)))
    row = stats.mann_whitney(data[:6], "y", group="g").iloc[0]
    z = (0 - 4.5) / np.sqrt(9 * 7 / 12)
    assert (row.u, row.z, row.p, row.effect_size) == pytest.approx((0, z, 2 / 20, -z / np.sqrt(6)))


@given(st.lists(st.integers(0, 5), min_size=8, max_size=30).filter(lambda y: len(set(y)) > 1))
def test_mann_whitney_z_allows_for_ties(y):
    data = pd.DataFrame({"y": y, "g": np.arange(len(y)) < 4})
    z = stats.mann_whitney(data, "y", group="g").z[0]
    expected = scipy_stats.mannwhitneyu(y[:4], y[4:], method="asymptotic", use_continuity=False).pvalue
    assert 2 * scipy_stats.norm.sf(abs(z)) == pytest.approx(expected)


def test_dunn_agrees_with_scikit_posthocs(table):
    assert list(stats.dunn(table, "y", group="stage").p_adjusted) == pytest.approx(
        [0.78228091, 0.00022003, 0.01350972], abs=1e-8
    )
    assert list(stats.dunn(table, "y", within="stage").p_adjusted) == pytest.approx(
        [0.24819307, 0.00047753, 0.12368050], abs=1e-8
    )


def test_paired_rank_tests_pair_by_subject_not_by_row():
    data = design(subject=range(8), stage=range(3))
    data = data.assign(y=data.subject * 10 + data.stage * (1 + data.subject / 10)).sample(frac=1, random_state=0)
    row = stats.friedman(data, "y", within="stage").iloc[0]
    assert (row.chi2, row.kendall_w) == pytest.approx((16, 1))
    pairs = stats.wilcoxon(data, "y", within="stage")
    assert list(pairs.p_adjusted) == pytest.approx([3 * 2 / 2**8] * 3)
    assert (pairs.median_difference < 0).all()


def test_mixed_anova_agrees_with_pingouin(table):
    result = stats.anova(table, "y", within="stage", group="sex").set_index("effect")
    assert dict(result.f) == pytest.approx({"sex": 10.88745727, "stage": 29.92583757, "sex:stage": 1.99512499})
    assert list(result.loc["sex:stage", ["p", "epsilon", "p_gg", "partial_eta2"]]) == pytest.approx(
        [0.16216317, 0.9648617, 0.16412294, 0.16632799]
    )


def test_two_repeated_factors_agree_with_statsmodels():
    data = design(subject=range(7), posture=["supine", "standing"], visit=[3, 1, 2])
    data["y"] = np.random.default_rng(0).normal(size=len(data)) + data.visit
    expected = AnovaRM(data, "y", "subject", ["posture", "visit"]).fit().anova_table
    result = stats.anova(data, "y", within=["posture", "visit"]).set_index("effect")
    np.testing.assert_allclose(result.loc[expected.index, ["f", "df", "df_error", "p"]], expected)


def test_unequal_groups_get_type_three_sums(table):
    data = table[(table.subject > 1) & (table.stage != "c")]
    change = data.pivot(index=["subject", "sex"], columns="stage", values="y").reset_index()
    expected = anova_lm(smf.ols("I(b - a) ~ C(sex, Sum)", change).fit(), typ=3).F
    assert list(stats.anova(data, "y", within="stage", group="sex").f[1:]) == pytest.approx(list(expected[:2]))


def test_missing_conditions_are_dropped_or_filled_and_counted(table):
    holed = table.drop(index=0)
    options = {"within": "stage", "group": "sex"}
    pd.testing.assert_frame_equal(stats.anova(holed, "y", **options), stats.anova(table[3:], "y", **options))
    table.loc[0, "y"] = np.mean(Y[3:18:3])
    filled = stats.anova(holed, "y", missing="group_mean", **options)
    pd.testing.assert_frame_equal(filled, stats.anova(table, "y", **options))
    assert list(stats.wilcoxon(holed[:17], "y", within="stage").n) == [5, 5, 6]


def test_t_tests_are_corrected_over_all_strata(table):
    result = stats.t_tests(table, "y", within="stage", by="sex")
    assert result.p[0] == pytest.approx(scipy_stats.ttest_rel(Y[0:18:3], Y[1:18:3]).pvalue)
    assert result.p_adjusted.min() == pytest.approx(1 - (1 - result.p.min()) ** 6)
    result = stats.t_tests(table, "y", group="sex", by="stage", correction="bonferroni")
    assert result.p_adjusted[2] == pytest.approx(3 * scipy_stats.ttest_ind(Y[2:18:3], Y[20::3]).pvalue)


def test_spearman_interval_covers_the_truth():
    draws = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 300 * 30)
    data = pd.DataFrame(draws, columns=["x", "y"]).assign(run=np.arange(len(draws)) // 30)
    result = stats.spearman(data, "y", against="x", by="run")
    truth = 6 / np.pi * np.arcsin(0.6 / 2)
    assert 0.92 < ((result.ci_low < truth) & (truth < result.ci_high)).mean() < 0.98


def test_cluster_finds_planted_groups_in_any_units_and_sets_outliers_aside():
    rng = np.random.default_rng(0)
    old = np.arange(60) >= 25
    data = pd.DataFrame({"age": rng.normal(25 + 35 * old, 3), "bmi": rng.normal(22 + 6 * old, 0.6)})
    data = data.assign(unrelated=rng.normal(0, 1e4, 60)).set_axis([f"p{i}" for i in range(60)])
    data.loc["p0", "bmi"] = 29  # usual for the cohort, but not at this age
    data.loc["p1", "age"] = np.nan
    result = stats.cluster(data, ["age", "bmi", "unrelated"])
    assert list(result.members.index[result.members.outlier]) == ["p0"]
    assert result.members.cluster[:2].isna().all()
    assert list(result.members.cluster[2:]) == list(1 + old[2:])
    assert list(result.centres.age) == pytest.approx([25, 60], abs=2)


def test_by_segment_keeps_protocol_order_and_covariates():
    wide = pd.DataFrame({"age": [30, 40], "p": 0.0, "p_rest": [1, 2], "p_after_rest": [3, 4]}, index=["x", "y"])
    long = stats.by_segment(wide, ["rest", "after_rest"])
    assert long[["subject", "segment", "age", "p"]].to_numpy().tolist() == [
        ["x", "rest", 30, 1],
        ["y", "rest", 40, 2],
        ["x", "after_rest", 30, 3],
        ["y", "after_rest", 40, 4],
    ]
    assert stats.wilcoxon(long, "p", within="segment").a[0] == "rest"


@pytest.mark.parametrize("bad", [1.0, np.nan])
@pytest.mark.parametrize(
    ("test", "options"),
    [
        (stats.mann_whitney, {"group": "sex"}),
        (stats.kruskal_wallis, {"group": "stage"}),
        (stats.friedman, {"within": "stage"}),
        (stats.dunn, {"within": "stage"}),
        (stats.wilcoxon, {"within": "stage"}),
        (stats.anova, {"within": "stage", "group": "sex"}),
        (stats.t_tests, {"within": "stage"}),
        (stats.spearman, {"against": "subject"}),
    ],
)
def test_an_untestable_variable_gets_a_reason_and_spares_the_others(table, test, options, bad):
    result = test(table[9:27].assign(bad=bad), ["y", "bad"], **options)
    is_bad = result.variable == "bad"
    assert is_bad.any()
    assert list(result.p.isna()) == list(is_bad) == list(result.reason != "")


def test_mistakes_are_named(table):
    with pytest.raises(EcgfeatError, match="Did you mean 'stage'"):
        stats.friedman(table, "y", within="stages")
    with pytest.raises(EcgfeatError, match="subject 0 has several rows"):
        stats.anova(pd.concat([table, table[:1]]), "y", within="stage")
    with pytest.raises(EcgfeatError, match="more than one stage"):
        stats.anova(table.assign(visit=table.stage), "y", within="visit", group="stage")
    with pytest.raises(EcgfeatError, match="use kruskal_wallis"):
        stats.mann_whitney(table, "y", group="stage")
    with pytest.raises(EcgfeatError, match="must hold numbers"):
        stats.spearman(table, "sex", against="y")
