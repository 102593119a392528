import numpy as np
import pytest

from ecgfeat import EcgfeatError, EcgfeatWarning, ReadError, read_recording
from tests.io.writers import FS, LEADS, microvolts, write_wfdb

pytestmark = pytest.mark.filterwarnings("error::ecgfeat.EcgfeatWarning")
DIGITS = microvolts()


@pytest.fixture
def bare(tmp_path):
    np.save(tmp_path / "a.npy", DIGITS)
    return tmp_path / "a.npy"


@pytest.mark.parametrize("absent", ["fs", "leads", "units"])
def test_what_is_missing_is_asked_for(absent, bare):
    hints = {"fs": FS, "leads": LEADS, "units": "µV"} | {absent: None}
    with pytest.raises(ReadError, match=rf"a\.npy: .*pass {absent} \(--{absent}\)"):
        read_recording(bare, **hints)


def test_volts_are_not_taken_for_millivolts(tmp_path):
    np.save(path := tmp_path / "a.npy", DIGITS[:, 0] / 1e6)
    with pytest.raises(ReadError, match="pass units"):
        read_recording(path, fs=FS)
    np.testing.assert_allclose(read_recording(path, fs=FS, units="V").read(), DIGITS[:, :1] / 1000, atol=1e-6)


def test_a_flat_file_opens(tmp_path):
    assert not read_recording(write_wfdb(tmp_path / "a", 0 * DIGITS)).read().any()


def test_wrong_units_in_a_header_are_refused_until_the_hint_corrects_them(tmp_path):
    header = write_wfdb(tmp_path / "a", microvolts(60), gain=1.0)
    with pytest.raises(ReadError, match=r"implausible units.*pass units"):
        read_recording(header)
    np.testing.assert_allclose(read_recording(header, units="uV").read(0, 4), DIGITS / 1000, atol=1e-6)


@pytest.mark.parametrize("hint", [{"fs": 500}, {"units": "uV"}, {"leads": ["X", "Y", "Z"]}])
def test_a_hint_for_other_files_does_not_override_a_sound_header(hint, tmp_path):
    with pytest.warns(EcgfeatWarning, match=f"hint {next(iter(hint))}.* is not used"):
        recording = read_recording(write_wfdb(tmp_path / "a", DIGITS), **hint)
    assert (recording.fs, recording.leads) == (FS, LEADS)
    np.testing.assert_allclose(recording.read(), DIGITS / 1000, atol=1e-6)


def test_leads_name_skip_and_choose(bare, tmp_path):
    skipping = read_recording(bare, fs=FS, leads="vx,-,vz", units=0.001)
    assert skipping.leads == ("X", "Z")
    np.testing.assert_allclose(skipping.read(), DIGITS[:, [0, 2]] / 1000, atol=1e-6)
    header = write_wfdb(tmp_path / "b", DIGITS, leads=["ECG1", "ECG2", "ECG3"])
    assert read_recording(header, leads=["X", "Y", "Z"]).leads == ("X", "Y", "Z")
    np.testing.assert_allclose(read_recording(header, leads=["ecg3"]).read(), DIGITS[:, 2:] / 1000, atol=1e-6)
    with pytest.raises(ReadError, match=r"has 3 leads, but leads.* names 2"):
        read_recording(header, leads=["X", "Y"])


@pytest.mark.parametrize("hint", [{"fs": 0}, {"fs": "500"}, {"units": "mmHg"}, {"units": -1}, {"leads": 3}])
def test_bad_hints(hint, bare):
    with pytest.raises(EcgfeatError, match=f"{next(iter(hint))} must be"):
        read_recording(bare, **hint)


def test_what_is_no_recording_is_named_with_the_cause(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "notes").write_text("Some words.\nAnd more of them.\n")
    (tmp_path / "noise").write_bytes(np.random.default_rng(0).bytes(5000))
    causes = {"absent": "no such file", "empty": "is empty", "notes": "not an ECG", "noise": "not an ECG", "": "folder"}
    for name, cause in causes.items():
        with pytest.raises(ReadError, match=f"{name}: .*{cause}"):
            read_recording(tmp_path / name)
