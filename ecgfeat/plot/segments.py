"""Protocol segments in figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ecgfeat.plot.svg import axes_or_new, plain


def plot_by_segment(table: pd.DataFrame, value: str, ax: Axes | None = None, *, group: str | None = None) -> Axes:
    """Box plots of one column of the table from `ecgfeat.stats.by_segment`, side by side for each `group`."""
    ax = axes_or_new(ax)
    segments = list(pd.Categorical(table["segment"]).categories)
    parts = [(value, table)] if group is None else list(table.groupby(group, observed=True))
    width = 0.8 / len(parts)
    for number, (label, part) in enumerate(parts):
        ax.boxplot(
            [part.loc[part["segment"] == segment, value].dropna() for segment in segments],
            positions=np.arange(len(segments)) + (number + 0.5) * width - 0.4,
            widths=0.8 * width,
            patch_artist=True,
            boxprops={"facecolor": f"C{number}", "alpha": 0.6},
            medianprops={"color": "black"},
            label=plain(label),
        )
    ax.set_xticks(range(len(segments)), segments)
    ax.set(ylabel=value)
    if group is not None:
        ax.legend(title=group, frameon=False)
    return ax


def mark_segments(segments: pd.DataFrame | None, ax: Axes) -> None:
    """Dotted bounds and names from an extractor's `segment_times`, on an axis in minutes."""
    if segments is None:
        return
    for bound in np.unique(segments[["start", "stop"]]):
        ax.axvline(bound / 60, color="0.5", linestyle=":", linewidth=1)
    for name, start, stop in segments[["segment", "start", "stop"]].itertuples(index=False):
        ax.text((start + stop) / 120, 1.01, name, transform=ax.get_xaxis_transform(), ha="center", va="bottom")
