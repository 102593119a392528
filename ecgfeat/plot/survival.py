"""Survival and incidence curves, event rates and ROC curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ecgfeat.plot.svg import axes_or_new, percent, plain

_ROW_POINTS = 13


def plot_survival(curves: pd.DataFrame, ax: Axes | None = None, *, time_label: str = "Time") -> Axes:
    """The curves of `ecgfeat.risk.kaplan_meier`, with 95% bands and the numbers at risk."""
    ax = _plot_steps(curves, "survival", 1.0, axes_or_new(ax), time_label)
    ax.set_ylim(max(ax.get_ylim()[0], 0), 1.005)
    ax.set_ylabel("Free of the event")
    return ax


def plot_incidence(curves: pd.DataFrame, ax: Axes | None = None, *, time_label: str = "Time") -> Axes:
    """The curves of `ecgfeat.risk.cumulative_incidence`, with 95% bands and the numbers at risk."""
    ax = _plot_steps(curves, "incidence", 0.0, axes_or_new(ax), time_label)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1))
    ax.set_ylabel("Cumulative incidence")
    return ax


def _plot_steps(curves: pd.DataFrame, column: str, start: float, ax: Axes, time_label: str) -> Axes:
    end = curves["time"].max() or 1.0
    ticks = [tick for tick in MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end) if 0 <= tick <= end]
    _write_under(ax, 0, 0, "Number at risk", ha="left", style="italic")
    lines, labels = [], []
    for row, (name, curve) in enumerate(curves.groupby("group", sort=False, observed=True), start=1):
        time = np.r_[0, curve["time"]]
        value, low, high = (np.r_[start, curve[key]] for key in (column, "ci_low", "ci_high"))
        lines += ax.step(time, value, where="post", linestyle=["-", "--", "-.", ":"][(row - 1) % 4])
        labels.append(f"{plain(name)} ({curve['events'].sum()} of {curve['n'].iloc[0]})")
        colour = lines[-1].get_color()
        ax.fill_between(time, low, high, step="post", color=colour, alpha=0.13, linewidth=0)
        at_risk = np.r_[curve["at_risk"], 0][np.searchsorted(curve["time"], ticks)]
        for tick, count in zip(ticks, at_risk, strict=True):
            _write_under(ax, tick, row, str(count), ha="center", color=colour)
    ax.legend(lines, labels, frameon=False, fontsize="small", loc="lower left" if start else "upper left")
    ax.set(xlim=(0, end), xticks=ticks, xlabel=plain(time_label))
    ax.yaxis.set_major_formatter(percent)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _write_under(ax: Axes, time: float, row: int, text: str, **style: Any) -> None:
    place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    ax.annotate(
        text, (time, 0), (0, -46 - _ROW_POINTS * row), fontsize="small", annotation_clip=False, **place, **style
    )


def plot_event_rates(counts: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Bars of the share of patients with each endpoint, from the columns ``endpoint group events n``."""
    ax = axes_or_new(ax)
    endpoints, groups = pd.Index(counts["endpoint"].unique()), counts.groupby("group", sort=False)
    width = 0.8 / groups.ngroups
    bars = []
    for k, (_, rows) in enumerate(groups):
        places = endpoints.get_indexer(rows["endpoint"]) - 0.4 + (k + 0.5) * width
        bars.append(ax.bar(places, rows["events"] / rows["n"], width))
        ax.bar_label(bars[-1], [f"{row.events}\nof {row.n}" for row in rows.itertuples()], fontsize="x-small")
    ax.legend(bars, [plain(name) for name, _ in groups], frameon=False, fontsize="small", ncols=2, loc="upper left")
    ax.set_xticks(range(len(endpoints)), map(plain, endpoints))
    ax.set_ylabel("Patients with the event")
    ax.margins(y=0.4)
    ax.yaxis.set_major_formatter(percent)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_roc(areas: Mapping[str, Any], ax: Axes | None = None) -> Axes:
    """ROC curves, from results of `ecgfeat.risk.roc_area` by name."""
    ax = axes_or_new(ax)
    lines = [ax.plot(1 - area.curve["specificity"], area.curve["sensitivity"])[0] for area in areas.values()]
    labels = [f"{plain(name)}: {a.auc:.2f} ({a.ci_low:.2f}–{a.ci_high:.2f}), n = {a.n}" for name, a in areas.items()]
    ax.plot([0, 1], [0, 1], color="0.7", linewidth=0.8)
    ax.legend(lines, labels, frameon=False, fontsize="small", loc="lower right")
    ax.set(xlim=(0, 1), ylim=(0, 1.005), xlabel="1 − specificity", ylabel="Sensitivity")
    return ax
