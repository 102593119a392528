"""Figures. Each function draws on the `ax` it is given."""

from ecgfeat.plot.holter import plot_alternans, plot_tachogram
from ecgfeat.plot.qt import plot_qt_series, plot_qt_transfer
from ecgfeat.plot.segments import plot_by_segment
from ecgfeat.plot.tcrt import plot_tcrt_profile, plot_tcrt_rate
from ecgfeat.plot.tf import plot_tf_powers, plot_tf_spectrum

__all__ = [
    "plot_alternans",
    "plot_by_segment",
    "plot_qt_series",
    "plot_qt_transfer",
    "plot_tachogram",
    "plot_tcrt_profile",
    "plot_tcrt_rate",
    "plot_tf_powers",
    "plot_tf_spectrum",
]
