"""The unit of every column that the inspection page lists."""

import re
from typing import Any

# The first pattern that matches the whole name counts.
_UNITS = {
    r".*_(share|fraction)|[lh]f_n|k2_.*|prd_p|tf_bias|qt_drift": "0 to 1",
    r".*_n_.*|prd_windows|qt_.._components": "count",
    r".*_heart_rate": "per minute",
    r"prd_t_amplitude|prd_noise": "mV",
    r"prd(_floor|_ci_low|_ci_high)?|qrst_angle_.*": "degrees",
    r"p_dtv.*": "degrees²",
    r"p_rrv|p_qt.*": "s²",
    r"tf_seconds|tcrt_lag|qt_start": "s",
    r"ventricular_gradient.*": "mV·ms",
    r"tcrt_.*_a1": "1/s",
    r"tcrt_.*_a2": "1/s²",
    r"tcrt_.*_slope": "per minute",
    r"tcrt_.*_best_model|qt_lead": "index",
    r"tcrt.*|qrst_cos.*|qtvi|lf|hf|lf_hf|alternans_k_score": "no unit",
    r"tfg_.*": "ms/ms",
    r".*_variance": "ms²",
    r"(hp|rtend|qt)_mean|qtc_.*|median_rr|rr_range|sdnn|rmssd|dc": "ms",
    r"qt_.._frequency": "Hz",
    r"turbulence_onset": "%",
    r"turbulence_slope": "ms/RR",
    r"iaa.*|alternans_(spectral|mma).*": "µV",
    r"vpb_per_day": "per 24 h",
    r"nsvt.*": "1 yes, 0 no",
    r"ectopy_hours": "h",
    r"ectopy_longest_run": "beats",
}


def unit_of(column: str, extractor: Any) -> str:
    """The unit of one of the extractor's columns, or "" when it is not known."""
    unit = next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, column)), "")
    return "degrees²" if unit == "degrees" and getattr(extractor, "method", None) == "wavelet" else unit
