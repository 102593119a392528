"""The time-frequency, TCRT and QT coupling extractors on real recordings.

`python -m experiments.benchmarks.dynamics_records`. ECGFEAT_DATA holds ishne, ptbdb, qtdb, stdb and formats.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from ecgfeat import (
    Delineator,
    DTSeries,
    EcgfeatWarning,
    QTCouplingExtractor,
    Recording,
    TCRTExtractor,
    TFDecomposer,
    VCGTransformer,
)
from ecgfeat.dsp.vcg import TRANSFORMS, angle_between
from ecgfeat.markers.tcrt import angles as tcrt
from ecgfeat.recording.leads import INDEPENDENT_LEADS
from ecgfeat.waves import whole_beats
from experiments.benchmarks.annotated import data_files

_ANGLES = ["tcrt", "qrst_cos", "qrst_angle_peak", "qrst_angle_area", "ventricular_gradient", "tcrt_accepted_share"]
_COUPLING = ["tfg_lf", "tfg_hf", "k2_lf", "k2_hf", "hp_mean", "hp_variance", "rtend_mean", "rtend_variance", "qtvi"]
_ISHNE_QUIET = (540, 1000)  # s
_PTB_BEATS = 80  # its records last two minutes


def delineated(pattern: str) -> pd.Series:
    return Delineator().transform(pd.Series({path.stem: path for path in data_files(pattern)}))


def qt_beside_reference(ptb: pd.Series, reference: Path) -> pd.DataFrame:
    """Mean QT in ms by the slope rule in lead II and by the delineator, beside the readers' median in lead II."""
    readers = pd.read_csv(reference)
    table = pd.DataFrame({"readers": readers["qt_ms"].set_axis(readers["record"].map(lambda path: Path(path).name))})
    options: dict[str, Any] = {"n_beats": _PTB_BEATS}
    table["slope, II"] = QTCouplingExtractor(lead="II", **options).transform(ptb)["qt_mean"]
    table["slope"] = QTCouplingExtractor(**options).transform(ptb)["qt_mean"]
    table["marks"] = QTCouplingExtractor(t_end="marks", **options).transform(ptb)["qt_mean"]
    return table


def braveheart_example(recordings: pd.Series) -> pd.DataFrame:
    rules = {"50%": TCRTExtractor(), "70%": TCRTExtractor(0.7), "70%, contiguous": TCRTExtractor(0.7, contiguous=True)}
    return pd.DataFrame({name: rule.transform(recordings)[_ANGLES[:5]].iloc[0] for name, rule in rules.items()}).T


def angle_sensitivity(recording: Recording) -> pd.DataFrame:
    """Kors angles of the median beat with the zero in the PR or TP segment, and the QRS vector taken off its peak."""
    beats = recording.beats
    marks = beats[["qrs_onset", "qrs_end", "t_onset", "t_end"]].sub(beats["r_peak"], axis=0).median().to_numpy()
    onsets, ends = np.full(len(beats), marks[0]), np.full(len(beats), marks[3] + 0.1)
    block = next(whole_beats.stretches(recording, INDEPENDENT_LEADS, beats["r_peak"].to_numpy(), onsets, ends))
    beat = np.nanmedian(block.waves, axis=0) @ np.transpose(TRANSFORMS["kors"])
    windows, rows = tcrt.windows(block.lags, marks[None]), {}
    for name, zero in (("PR", 0), ("TP", beat[block.lags > marks[3] + 0.03].mean(axis=0))):
        xyz = beat - zero
        loops = tcrt.Loops.of(xyz[None], windows)
        r_peak, t_peak = loops.peaks[0]
        rows[name] = {
            f"peak {2 * step:+d} ms": float(angle_between(xyz[r_peak + step], xyz[t_peak])) for step in (-1, 0, 1)
        }
        rows[name]["area"] = tcrt.spatial_measures(loops, whole_beats.FS)[1][0]
    return pd.DataFrame(rows).T


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3g}'.format)}", flush=True)


def _show_quartiles(title: str, table: pd.DataFrame) -> None:
    _show(title, table.select_dtypes("number").describe().loc[["count", "25%", "50%", "75%"]])


def main() -> None:
    warnings.simplefilter("ignore", EcgfeatWarning)
    ishne, ptb = delineated("ishne/*.ecg"), delineated("ptbdb/*/*.hea")
    stress, qtdb = delineated("stdb/*.hea"), delineated("qtdb/*.hea")
    spatial = pd.concat([ishne, ptb])

    with_dt = make_pipeline(VCGTransformer(), DTSeries(t_window="delineated")).transform(spatial)
    _show("dT decomposition", TFDecomposer().transform(with_dt))
    quiet = TFDecomposer(segments={"quiet": _ISHNE_QUIET}).transform(with_dt[ishne.index])
    _show("The same without the bursts of noise", quiet.filter(like="quiet"))
    _show("QT decomposition", TFDecomposer(signal="qt").transform(pd.concat([ishne, stress])))
    _show_quartiles("QT decomposition, qtdb", TFDecomposer(signal="qt").transform(qtdb))

    _show("TCRT", TCRTExtractor(diagnostics=True).transform(spatial)[_ANGLES])
    _show("Spatial angles from Kors's leads", TCRTExtractor(vcg="kors").transform(ptb)[_ANGLES[2:5]])
    muse = delineated("formats/muse_xml/example1.xml")
    _show("MUSE example1", braveheart_example(muse))
    _show("Its angles by zero level", angle_sensitivity(muse.iloc[0]))

    _show("QT coupling", QTCouplingExtractor().transform(pd.concat([ishne, stress]))[_COUPLING])
    _show(f"QT coupling, {_PTB_BEATS} beats", QTCouplingExtractor(n_beats=_PTB_BEATS).transform(ptb)[_COUPLING])
    for t_end in ("slope", "marks"):
        table = QTCouplingExtractor(t_end=t_end, diagnostics=True).transform(qtdb)
        _show_quartiles(f"QT coupling, qtdb, {t_end}", table[_COUPLING])
        print(table["qt_reason"][table["tfg_lf"].isna()].value_counts().to_string())
    qt = qt_beside_reference(ptb, data_files("ptbdb/reference-qt.csv")[0])
    _show("QT, ms", qt)
    _show("Minus the readers'", qt.sub(qt.pop("readers"), axis=0).agg(["mean", "std"]))


if __name__ == "__main__":
    main()
