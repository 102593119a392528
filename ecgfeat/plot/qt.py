"""Figures of the coupling of QT to heart period."""

import pandas as pd
from matplotlib.axes import Axes

from ecgfeat.plot.svg import axes_or_new


def plot_qt_series(series: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The table from `QTCouplingExtractor.series` or `stretch`; crosses mark interpolated beats."""
    ax = axes_or_new(ax)
    for axes, column, label, colour in ((ax, "hp", "Heart period", "C0"), (ax.twinx(), "rtend", "R to T end", "C1")):
        axes.plot(series["time"], series[column], color=colour, linewidth=0.8)
        axes.set_ylabel(f"{label} (ms)", color=colour)
        if "interpolated" in series:
            filled = series[series["interpolated"]]
            axes.plot(filled["time"], filled[column], "x", color="black", markersize=4)
    ax.set_xlabel("Time (s)")
    return ax


def plot_qt_transfer(transfer: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The table from `QTCouplingExtractor.transfer_function`: gain and squared coherence, and where they are read."""
    ax = axes_or_new(ax)
    centres = transfer[transfer["centre"] != ""]
    # Above the bands the heart period has little power, and the gain runs wild.
    in_bands = transfer["tfg"][transfer["frequency"] <= max([0.4, *centres["frequency"]])]
    second = ax.twinx()
    for axes, column, label, colour in ((ax, "tfg", "Gain (ms/ms)", "C0"), (second, "k2", "Squared coherence", "C1")):
        axes.plot(transfer["frequency"], transfer[column], color=colour)
        axes.plot(centres["frequency"], centres[column], "o", color=colour)
        axes.set_ylabel(label, color=colour)
    for name, frequency in zip(centres["centre"], centres["frequency"], strict=True):
        ax.axvline(frequency, color="0.5", linestyle=":", linewidth=1)
        ax.text(frequency, 1.01, name.upper(), transform=ax.get_xaxis_transform(), ha="center", va="bottom")
    ax.set(xlabel="Frequency (Hz)", xlim=(0, transfer["frequency"].max()), ylim=(0, 1.3 * in_bands.max()))
    second.set_ylim(0, 1)
    return ax
