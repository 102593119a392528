"""Against R (survival 3.5, cmprsk 2.2, maxstat 0.7) on the 651 MUSIC patients in sinus rhythm."""

import json
import shutil

import pytest

from ecgfeat import ReadError, risk
from ecgfeat.datasets import load_music

TERMS = {
    **{name: name for name in ("age", "male", "diabetes", "prior_mi")},
    **{"nyha3": "nyha == 3", "lvef35": "lvef <= 35", "probnp1000": "nt_probnp > 1000"},
}
CAUSES = {"scd": ["scd"], "pfd": ["pfd"], "cardiac": ["scd", "pfd"]}


@pytest.fixture(scope="module")
def music(data):
    return load_music(data("music"))


def analysed(music, endpoint):
    patients = music[music["holter_rhythm"] == "sinus"]
    others = list({"scd", "pfd", "other"} - set(CAUSES[endpoint]))
    y = risk.make_outcome(patients["time"], patients["cause"], CAUSES[endpoint], competing=others, horizon=1460)
    X = risk.TermEncoder(list(TERMS.values())).fit_transform(patients).set_axis(list(TERMS), axis=1)
    return X.assign(lvef=patients["lvef"], probnp=patients["nt_probnp"]), y


def test_a_few_frozen_numbers(music):
    X, y = analysed(music, "scd")
    table = risk.univariate_cox_table(X[["nyha3", "lvef35"]], y["time"], y["status"] == 1)
    assert table["coef"].tolist() == pytest.approx([0.79199273, 0.85157938], rel=1e-6)
    assert risk.gray_test(y["time"], y["status"], X["lvef35"]).statistic == pytest.approx(7.8786775, rel=1e-6)


@pytest.mark.parametrize("endpoint", CAUSES)
def test_every_number_from_r(music, data, endpoint):
    reference = json.loads(data("../reference/music_r.json").read_text())[endpoint]
    X, y = analysed(music, endpoint)
    time, status = y["time"], y["status"]

    def check(expected, fit, *outcome):
        table = fit(X[list(expected["terms"])], time, *outcome)
        for term, numbers in expected["terms"].items():
            assert table.loc[term, list(numbers)].to_dict() == pytest.approx(numbers, rel=1e-6)
        assert all(table[count].iloc[0] == expected[count] for count in expected.keys() - {"terms"})

    for expected in [*reference.pop("cox_univariate").values(), reference.pop("cox")]:
        check(expected, risk.cox_table, status == 1)
    check(reference.pop("cox_breslow"), risk.cox_table, status == 1, "breslow")
    logrank = risk.logrank_test(time, status == 1, X["lvef35"])
    assert logrank.statistic == pytest.approx(reference.pop("logrank_lvef35"), rel=1e-6)
    for column in ("lvef", "probnp"):
        cut = risk.CutoffSelector("logrank").fit(X[[column]], y)
        found = [X[column].count(), cut.cutoffs_[0], cut.statistics_[0], cut.pvalues_[0]]
        assert found == pytest.approx(list(reference.pop(f"maxstat_{column}").values()), rel=1e-6, abs=0)
    if endpoint != "cardiac":
        check(reference.pop("fine_gray"), risk.fine_gray_table, status)
        expected = tuple(reference.pop("gray_lvef35").values())
        assert risk.gray_test(time, status, X["lvef35"])[:2] == pytest.approx(expected, rel=1e-6)
    assert not reference


def test_the_table_is_tidy(music):
    assert len(music) == 992 and music.columns.is_unique and music.columns.str.fullmatch(r"[a-z0-9_]+").all()
    first = music.iloc[0]
    assert first[["patient", "bmi", "ecg_mean_rr", "holter_mean_rr"]].tolist() == ["P0001", 31.2, 1111, 984]
    assert first[["pr_interval", "holter_spb"]].isna().all()
    assert music["age"].max() == 90 and music["holter_rr_range"].min() >= 0


def test_paths_are_given_for_complete_recordings_only(data, tmp_path):
    shutil.copy(data("music/subject-info.csv"), tmp_path)
    (tmp_path / "Holter_ECG").mkdir()
    for name in ("P0001.hea", "P0002.hea", "P0002.dat"):
        (tmp_path / "Holter_ECG" / name).touch()
    assert load_music(tmp_path)["holter_path"].dropna().to_dict() == {1: str(tmp_path / "Holter_ECG/P0002.hea")}
    with pytest.raises(ReadError, match=r"has no subject-info\.csv"):
        load_music(tmp_path / "Holter_ECG")
