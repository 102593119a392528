"""Estimates with their intervals, one per row."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from ecgfeat.plot.svg import axes_or_new, plain

_WIDEST = 1000.0


def plot_forest(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The hazard ratios of a Cox or Fine-Gray table of `ecgfeat.risk`, on a log scale."""
    ax = axes_or_new(ax)
    ratios = table[["hr", "ci_low", "ci_high"]]
    texts = [
        "not estimable" if np.isnan(row.hr) else f"{row.hr:#.3g} ({row.ci_low:#.3g}–{row.ci_high:#.3g}), n = {row.n}"
        for row in table.itertuples()
    ]
    ax.set_xscale("log")
    draw_intervals(ax, table.index, ratios.clip(1 / _WIDEST, _WIDEST).to_numpy(), texts, reference=1)
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, 0.48), max(high, 2.1))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Hazard ratio (95% CI)")
    return ax


def draw_intervals(
    ax: Axes, names: Iterable[object], values: np.ndarray, texts: list[str], reference: float | None
) -> None:
    """`values` has the columns estimate, low and high; `texts` go on the right."""
    rows = np.arange(len(values))
    if reference is not None:
        ax.axvline(reference, color="0.6", linewidth=0.8)
    ax.hlines(rows, values[:, 1], values[:, 2], color="C0")
    ax.plot(values[:, 0], rows, "s", color="C0", markersize=5)
    ax.set_yticks(rows, [plain(": ".join(map(str, name)) if isinstance(name, tuple) else name) for name in names])
    ax.set_ylim(len(values) - 0.4, -0.6)
    for row, text in enumerate(texts):
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
