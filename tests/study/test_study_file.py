"""What is checked before any long work, and files as people save them."""

import shutil

import pandas as pd
import pytest

from ecgfeat import EcgfeatError, EcgfeatWarning
from ecgfeat.study import check_study
from ecgfeat.study.cohort import load_cohort
from ecgfeat.study.plan import read_plan
from ecgfeat.transformers.catalog import MARKERS
from experiments import music

REST = '[recordings.rest]\ncolumn = "ecg_path"\nmarkers = ["prd"]\n'


def before_cutoffs(text):
    return {"[cutoffs]": f"{text}\n[cutoffs]"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"[candidates]": "[candidats]"}, "Did you mean 'candidates'"),
        ({"horizon": "horizont"}, r"\[outcome\]: unknown key 'horizont'. Did you mean 'horizon'"),
        ({'id = "patient"': ""}, "patients.id is missing"),
        ({"folds = 2": 'folds = "2"'}, "comparison.folds must be an integer"),
        ({"bootstrap = 20": 'ties = "efrn"'}, "Did you mean 'efron'"),
        ({'cause = "cause"': "cause = cause"}, "line 9.*\n  cause = cause"),
        ({"[patients]": "format = 2\nnew = 1\n[patients]"}, "needs a newer ecgfeat"),
        ({"nyha3": "nyah3"}, "analysis.clinical: there is no column 'nyah3'. Did you mean 'nyha3'"),
        ({'time = "time"': 'time = "tiem"'}, "Did you mean 'time'"),
        ({'time = "time"': 'start = "time"'}, "either time"),
        ({"true_prd+": "true_iaa+"}, r"needs a line in \[cutoffs\]"),
        ({"true_prd+": "time"}, "uses the outcome itself"),
        ({"true_prd+": "age & male"}, "'age' must be 0 or 1"),
        ({"true_prd+": "male != 2"}, "no patient has '2'"),
        ({"gmean": "gmaen"}, "Did you mean 'gmean'"),
        ({"other_causes = [2]": ""}, "'cause' has '2'"),
        ({"SCD = [1]": "SCD = [1]\nendpoints.X = [7]"}, "the endpoint X: no events"),
        ({"1460": "14600"}, "nobody is followed up to the horizon"),
        ({"folds = 2": "folds = 99"}, "99 folds need at least as many events"),
        ({"folds = 2": 'estimator = "RandomSurvivalForrest"'}, "Did you mean 'RandomSurvivalForest'"),
        ({"folds = 2": "tune.alpha = [1, -1]"}, "'alpha' parameter"),
        ({'id = "patient"': 'id = "patient"\ninclude = "age > 200"'}, "no patient is left"),
        ({'id = "patient"': 'id = "patient"\ninclude = "age"'}, "must be a condition"),
        ({"bootstrap = 20": 'subgroups = ["age"]'}, "too many values"),
        (before_cutoffs(REST), "none of the recordings exists"),
        (before_cutoffs(REST.replace('"prd"', '"pdr"')), "Did you mean 'prd'"),
        (before_cutoffs(REST + REST.replace("rest", "again")), "set a prefix"),
        (before_cutoffs(REST + "[settings]\nprd.windw = 100"), "Did you mean 'window'"),
        (before_cutoffs(REST + "[settings]\ntcrt.threshold = 0.7"), "has no effect"),
        (before_cutoffs(REST + "[grid]\nprd.half_width = [20, -1]"), "half_width must be"),
        (before_cutoffs(REST + '[grid]\n"dt.vector" = ["mean", "matchd"]'), "Did you mean 'matched'"),
        (before_cutoffs(REST + "[grid]\nbeat.annotations = []"), "must not be empty"),
        (before_cutoffs(REST + "[grid]\npdr.window = [100]"), "Did you mean 'prd'"),
    ],
)
def test_mistakes_in_the_file(write_study, changes, message):
    with pytest.raises(EcgfeatError, match=message):
        check_study(write_study(changes))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("patient", "p0001", r"duplicate patient IDs: 'P0001', 'p0001' \(lines 2, 5\)"),
        ("patient", "", "ID is missing in line 5"),
        ("time", -3, "negative for 'P0004'"),
        ("cause", "", "blank for 'P0004'"),
        ("lvef", "low", "line 5.*'low'"),
    ],
)
def test_mistakes_in_the_table(write_study, patients, column, value, message):
    table = patients.astype(object)
    table.loc[3, column] = value
    with pytest.raises(EcgfeatError, match=message):
        check_study(write_study(table=table))


def test_a_code_for_missing_applies_to_its_column_only(write_study, patients):
    patients.loc[0, ["lvef", "time"]] = 999
    cohort = load_cohort(read_plan(write_study({'id = "patient"': 'id = "patient"\nmissing.lvef = [999]'})))
    assert pd.isna(cohort.table["lvef"].iloc[0]) and cohort.time.iloc[0] == 999


def test_a_name_that_notepad_extended_is_suggested(write_study):
    path = write_study()
    path.rename("study.toml.txt")
    with pytest.raises(EcgfeatError, match=r"Did you mean 'study\.toml\.txt'"):
        check_study(path)


def test_a_second_table_is_joined_by_id(write_study, patients):
    markers = pd.DataFrame({"recording": "ecg\\" + patients["patient"] + ".hea", "true_prd": patients["true_prd"]})
    markers.loc[0, "recording"] = "X9"
    markers[::-1].to_csv("markers.csv", index=False)
    join = {"[outcome]": '[[patients.join]]\ntable = "markers.csv"\nid = "recording"\n[outcome]'}
    path = write_study(join, patients.drop(columns="true_prd"))
    with pytest.warns(EcgfeatWarning, match="1 unmatched IDs") as caught:
        table = load_cohort(read_plan(path)).table
    assert [str(warning.message).split()[-1] for warning in caught] == ["'X9'.", "'P0001'."]
    assert table["true_prd"].fillna(0).tolist() == [0, *patients["true_prd"][1:]]
    markers.assign(recording=range(len(markers))).to_csv("markers.csv", index=False)
    with pytest.raises(EcgfeatError, match="no patient ID matches"):
        check_study(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_notepad_and_excel_give_the_same_cohort(write_study, patients, tmp_path, encoding):
    clean = load_cohort(read_plan(write_study()))
    (tmp_path / "new" / "ecg").mkdir(parents=True)
    (tmp_path / "new" / "ecg" / "P0001.hea").touch()
    start = pd.Timestamp("2003-04-25")
    end = (start + pd.to_timedelta(patients["time"], "D")).dt.strftime("%d.%m.%Y")
    messy = patients.drop(columns="time").assign(
        patient=patients["patient"].str[1:],
        ecg_path=patients["ecg_path"].str.replace("/", "\\"),
        nyha3=patients["nyha3"].map({0: "No", 1: " yes"}),
        enrolled=start.strftime("%d.%m.%Y"),
        died=end.where(patients["cause"] > 0),
        seen=end.where(patients["cause"] == 0, "01.01.2004"),
        cause=patients["cause"].map({0: "", 1: "Súbita", 2: "pump"}),
    )
    path = write_study(
        {
            '"patients.csv"': '"new\\table.csv"  # don\'t "move" it',
            'time = "time"': 'start = “enrolled”\nend = ["died", "seen"]',
            "[0]": '[""]',
            "[2]": '"PUMP"',
            "[1]": '["súbita"]',
            **before_cutoffs(REST),
        }
    )
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    text = "Export\n\n" + messy.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "new" / "table.csv").write_text(text, encoding=encoding, newline="\r\n")

    plan = read_plan(path)
    cohort = load_cohort(plan)
    assert cohort.table["ecg_path"]["0001"] == str(tmp_path / "new" / "ecg" / "P0001.hea")
    for column in ("nyha3", "lvef", "true_prd"):
        assert cohort.table[column].tolist() == clean.table[column].tolist()
    assert cohort.time.tolist() == clean.time.tolist()
    assert (
        cohort.outcome(plan.file.outcome, "SCD").n_events
        == ((patients["cause"] == 1) & (patients["time"] <= 1460)).sum()
    )


def test_every_family_and_its_segments_can_be_named(write_study, tmp_path, monkeypatch):
    (tmp_path / "stages.csv").write_text("segment,start,stop\nrest,0,60\n")
    section = REST.replace('["prd"]', str(list(MARKERS))) + '[settings]\ntcrt.segments = "stages.csv"'
    path = write_study(before_cutoffs(section))
    monkeypatch.chdir(tmp_path.parent)
    origins = read_plan(path).origins
    assert {family for _, family in origins.values()} == set(MARKERS)
    assert origins["tcrt_rest"] == ("rest", "tcrt")


def test_the_music_studies_are_valid(data, tmp_path):
    assert "651 patients" in check_study(music.write_study(data("music"), tmp_path))
    shutil.copy(data("music/subject-info.csv"), tmp_path)
    for stem in ("Holter_ECG/P0002", "High-resolution_ECG/P0002_H"):
        (tmp_path / stem).parent.mkdir()
        for suffix in (".hea", ".dat"):
            (tmp_path / f"{stem}{suffix}").touch()
    assert "470 patients" in check_study(music.write_study(tmp_path, tmp_path))
