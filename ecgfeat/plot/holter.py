"""Figures of the Holter markers."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes


def plot_tachogram(tachogram: pd.DataFrame, ax: Axes) -> Axes:
    """The table from `TurbulenceExtractor.tachogram`: mean intervals ± 1 SD, and the line of the slope."""
    position, rr, line = np.arange(len(tachogram)), tachogram["rr"], tachogram["slope_line"]
    ax.fill_between(position, rr - tachogram["rr_sd"], rr + tachogram["rr_sd"], alpha=0.2, linewidth=0)
    ax.plot(position, rr, marker="o", markersize=3, label="mean ± SD")
    ax.plot(position, line, color="C3", linewidth=2.5, label=f"slope {line.diff().mean():.1f} ms/RR")
    is_sinus, interval = tachogram["kind"] == "sinus", tachogram["interval"]
    is_ticked = is_sinus & ((interval % 5 == 0) | (interval.abs() == 1))
    ax.set_xticks(position[is_ticked], interval[is_ticked].astype(str))
    ax.set(xlabel="Sinus interval before and after the ventricular beat", ylabel="RR (ms)")
    ax.legend(frameon=False)
    return ax


def plot_alternans(segments: pd.DataFrame, ax: Axes) -> Axes:
    """The table from `AlternansExtractor.segments`: each segment's amplitude in time, coloured by heart rate."""
    unit, seconds = ("h", 3600) if segments["stop"].max() > 7200 else ("min", 60)
    middle, mean = (segments["start"] + segments["stop"]) / 2 / seconds, segments["amplitude"].mean()
    points = ax.scatter(middle, segments["amplitude"], c=segments["heart_rate"], s=12)
    ax.figure.colorbar(points, ax=ax, label="Heart rate (bpm)")
    ax.axhline(mean, color="C3", linewidth=1, label=f"mean {mean:.1f} µV")
    ax.set(xlabel=f"Time ({unit})", ylabel="Alternans (µV)", ylim=(0, None))
    ax.legend(frameon=False)
    return ax
