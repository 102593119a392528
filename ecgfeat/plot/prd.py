"""Figures of the dT series and PRD."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ecgfeat.dsp.medians import running_median
from ecgfeat.plot.ecg import plot_beat_series


def plot_dt(beats: pd.DataFrame, ax: Axes, *, windows: pd.DataFrame | None = None) -> Axes:
    """A beat table's `dt` with its 10-beat median, and that of `dt_qrs`.

    With the table of `PRDExtractor.windows`, the least is shaded.
    """
    times, dt = beats["r_peak"].to_numpy(), beats["dt"].to_numpy(float, copy=True)
    top = 2 * np.nanquantile(dt, 0.9) + 0.1 if np.isfinite(dt).any() else 1.0
    plot_beat_series(times, dt, ax, color="0.6", label="each beat")
    plot_beat_series(times, running_median(dt, 10, 4), ax, marker="", linestyle="-", linewidth=1, label="median of 10")
    if "dt_qrs" in beats:
        shared = running_median(beats["dt_qrs"].to_numpy(float, copy=True), 10, 4)
        plot_beat_series(times, shared, ax, marker="", linestyle="-", linewidth=1, color="C1", label="from the QRS")
    if (dt > top).any():
        plot_beat_series(times[dt > top], np.full((dt > top).sum(), top), ax, marker="^", color="C3", label="higher")
    if windows is not None:
        least = windows.loc[windows["prd"].idxmin()]
        ax.axvspan(least["start"], least["stop"], color="C2", alpha=0.15, linewidth=0, label="window of least PRD")
    ax.set(ylabel="dT (degrees)", ylim=(0, 1.03 * top))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize=8, borderaxespad=0)
    return ax


def plot_prsa(curve: pd.DataFrame, ax: Axes) -> Axes:
    """The table from `PRDExtractor.curve`: the PRSA curve against the band of the recording's noise."""
    ax.fill_between(curve.index, curve["noise_low"], curve["noise_high"], color="0.85", label="noise alone, 95%")
    ax.plot(curve.index, curve["dt"], marker="o", markersize=3, label="PRSA curve")
    ax.axvline(0, color="0.5", linewidth=0.6)
    ax.set(xlabel="Beats from the anchor", ylabel="dT (degrees)")
    ax.legend(frameon=False, fontsize=8)
    return ax


def plot_prd_windows(windows: pd.DataFrame, floor: float, ax: Axes, *, control: float = np.nan) -> Axes:
    """The table from `PRDExtractor.windows`, with the noise floor and the `control` (`prd_qrs`) of its least value."""
    middles = (windows["start"] + windows["stop"]).to_numpy() / 2
    plot_beat_series(middles, windows["prd"].to_numpy(), ax, markersize=6, linestyle="-", linewidth=0.7, label="window")
    ax.axhline(floor, color="0.4", linestyle="--", linewidth=1, label="noise floor of the least")
    if np.isfinite(control):
        ax.axhline(control, color="C1", linestyle=":", linewidth=1.2, label="from the QRS's movement alone")
    ax.set(xlabel="Middle of the window (s)", ylabel="PRD", ylim=(0, None))
    ax.legend(frameon=False, fontsize=8)
    return ax
