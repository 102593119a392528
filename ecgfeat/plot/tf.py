"""Figures of the time-frequency decomposition, after figures 3 and 4 of Hernández-Vicente 2021."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ecgfeat.plot.segments import mark_segments
from ecgfeat.plot.svg import axes_or_new
from ecgfeat.transformers.tf import Spectra
from ecgfeat.validation import check_choice

_PARTS = {"rr": "RR", "total": "Total", "unrelated": "Unrelated to RR", "related": "Related to RR"}


def plot_tf_powers(series: pd.DataFrame, ax: Axes | None = None, *, segments: pd.DataFrame | None = None) -> Axes:
    """The table from `TFDecomposer.series`: the power and its two parts in time, and RR's on a second axis.

    `segments` is the table from `segment_times`.
    """
    ax = axes_or_new(ax)
    column, label = ("p_dtv", "dT power (deg²)") if "p_dtv" in series else ("p_qtv", "QT power (s²)")
    minutes, parts = series["time"] / 60, [series[f"{column}_{part}"] for part in ("unrelated", "related")]
    areas = ax.stackplot(minutes, *parts, labels=[_PARTS["unrelated"], _PARTS["related"]], alpha=0.8, linewidth=0)
    ax.set(xlabel="Time (min)", ylabel=label, xlim=(minutes.min(), minutes.max()))
    second = ax.twinx()
    lines = second.plot(minutes, series["p_rrv"], color="0.2", linewidth=0.8, label="RR")
    second.set(ylabel="RR power (s²)", ylim=(0, None))
    second.legend(handles=[*areas, *lines], loc="upper right", fontsize="small")
    mark_segments(segments, ax)
    return ax


def plot_tf_spectrum(
    spectra: Spectra, ax: Axes | None = None, *, part: str = "total", segments: pd.DataFrame | None = None
) -> Axes:
    """One map from `TFDecomposer.spectra`: "rr", "total", "unrelated" or "related". The last three share a scale."""
    ax = axes_or_new(ax)
    check_choice("part", part, _PARTS)
    top = np.nanpercentile(spectra.rr if part == "rr" else spectra.total, 99.5)
    density = getattr(spectra, part).T
    image = ax.pcolormesh(spectra.times / 60, spectra.frequencies, density, vmin=0, vmax=top, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=f"{_PARTS[part]}, per Hz")
    ax.set(xlabel="Time (min)", ylabel="Frequency (Hz)")
    mark_segments(segments, ax)
    return ax
