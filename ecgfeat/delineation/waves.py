"""Wave marks on a template beat.

The networks see only lengths of, and angles between, vectors in lead space. So any number of leads will do, and
neither polarity, rotation nor gain can move a mark.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import ndimage

from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.network import load_stack
from ecgfeat.dsp.filters import gradient
from ecgfeat.dsp.vectors import LANES

BEFORE, LENGTH = 80, 320  # a template's samples before the centre of its QRS, and in all
STEP = 2  # working samples per position of the networks
ENSEMBLE = tuple(f"waves{member}.npz" for member in range(5))
TIMES = ((np.arange(0, LENGTH, STEP) - BEFORE) / RATE).astype(np.float32)
_SMOOTHING = (0.001, 0.010, 0.024)  # s, standard deviations of Gaussians
_IN_QRS = np.abs(TIMES) <= 0.08
_BEFORE_QRS = (TIMES >= -0.14) & (TIMES <= -0.02)
_AGREEMENT = (0.012, 0.012, 0.025, 0.025, 0.025)  # s, how near positions must be to support each other
_TINY = np.float32(1e-6)


def mark_templates(templates: np.ndarray, rr: np.ndarray, n_leads: np.ndarray, is_minor: np.ndarray) -> np.ndarray:
    """The five marks of each template (count, leads, LENGTH), in samples from its centre; NaN for a missing T wave.

    `rr` is the time to the next beat in seconds, and `n_leads` the number of leads that are not left out as zeros.
    """
    outputs = run_ensemble(ENSEMBLE, features(templates, rr, n_leads), is_minor)
    # Per frame, two positions' logits for each mark, then one for "no T wave".
    marks = likeliest(outputs[:, :, :10].reshape(len(outputs), len(TIMES), 5), _AGREEMENT)
    marks[outputs[:, :, 10].mean(axis=1) > 0, 2:] = np.nan
    return marks * STEP - BEFORE


def run_ensemble(files: Sequence[str], frames: np.ndarray, is_minor: np.ndarray) -> np.ndarray:
    """The networks' mean output. Templates that matter little (`is_minor`) get two of them each, in turn."""
    is_asked = ~is_minor | ((np.arange(len(frames)) + np.arange(len(files))[:, None]) % len(files) < 2)
    total = np.zeros((*frames.shape[:2], LANES), np.float32)
    for file, rows in zip(files, is_asked, strict=True):
        total[rows] += load_stack(file, "waves")(frames[rows])
    return total / is_asked.sum(axis=0, dtype=np.float32)[:, None, None]


def features(templates: np.ndarray, rr: np.ndarray, n_leads: np.ndarray) -> np.ndarray:
    """The networks' input, (count, frames, channels), with two positions to a frame."""
    count, leads = templates.shape[:2]
    level = (templates.reshape(-1, LENGTH) @ _smoothers()).reshape(count, leads, len(_SMOOTHING), -1)
    slope = gradient(level)
    bend = gradient(slope)
    speed, curvature = vector_length(slope), vector_length(bend)
    steepest = speed[:, 0, _IN_QRS].max(axis=1, keepdims=True) + _TINY

    flatness = (speed[:, 0, _BEFORE_QRS] / steepest + curvature[:, 0, _BEFORE_QRS] / steepest + 0.01) ** -4
    isoelectric = np.einsum("nlt,nt->nl", level[:, :, 0, _BEFORE_QRS], flatness / flatness.sum(axis=1, keepdims=True))
    level -= isoelectric[:, :, None, None]
    height = vector_length(level[:, :, :2])
    qrs_height = height[:, 0, _IN_QRS].max(axis=1, keepdims=True) + _TINY

    rr = np.clip(rr, 0.25, 2).astype(np.float32)[:, None]
    t_window = np.clip(np.minimum(TIMES - 0.08, np.minimum(0.6 * np.sqrt(rr), rr - 0.06) - TIMES) / 0.06, 0, 1)
    t_height = (height[:, 1] * t_window).max(axis=1, keepdims=True) + 0.02 * qrs_height
    t_speed = (speed[:, 2] * t_window**2).max(axis=1, keepdims=True) + 0.004 * steepest
    direction = np.einsum("nlt,nt->nl", level[:, :, 1], t_window * height[:, 1] / t_height)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True) + _TINY

    def along_t(vectors: np.ndarray) -> np.ndarray:
        return np.einsum("nlt,nl->nt", vectors, direction)

    ratios = [
        speed[:, 0] / steepest * 3,
        speed[:, 0] / steepest * 20,
        curvature[:, 0] / steepest * 20,
        height[:, 0] / qrs_height * 12,
        speed[:, 1] / t_speed,
        speed[:, 2] / t_speed,
        curvature[:, 1] / t_speed * 3,
        curvature[:, 2] / t_speed * 5,
        height[:, 1] / t_height,
        gradient(height[:, 1]) / t_speed,
        along_t(level[:, :, 1]) / t_height,
        along_t(slope[:, :, 1]) / t_speed,
        along_t(bend[:, :, 2]) / t_speed * 5,
    ]
    # The more leads, the earlier the first of them starts a wave and the later the last one ends it.
    breadth = np.clip((n_leads[:, None] - 2) / 6, 0, 1)
    context = [2 * TIMES, np.minimum(TIMES / rr, 1.3), 2 * TIMES / np.sqrt(rr), breadth]
    out = np.empty((count, len(TIMES), len(ratios) + len(context)), np.float32)
    stacked = np.array(ratios)
    out[:, :, : len(ratios)] = (2 * stacked / (1 + np.abs(stacked))).transpose(1, 2, 0)
    for channel, values in enumerate(context, len(ratios)):
        out[:, :, channel] = values
    return out.reshape(count, len(TIMES) // 2, -1)


def likeliest(logits: np.ndarray, agreement: tuple[float, ...]) -> np.ndarray:
    """The fractional position of each mark, (count, marks), from its logits (count, positions, marks)."""
    logits = logits.transpose(2, 0, 1)
    probability = np.exp(np.maximum(logits - logits.max(axis=2, keepdims=True), -30))
    # The top of the smoothed density: unlike the mean it ignores a rival, unlike the top it moves smoothly.
    density = probability @ _spreaders(logits.shape[2], agreement)
    top = density[:, :, 1:-1].argmax(axis=2) + 1
    flat = top + np.arange(0, density.size, density.shape[2]).reshape(top.shape)
    left, middle, right = np.log(density.take([flat - 1, flat, flat + 1]))
    return (top + np.clip((right - left) / np.maximum(4 * middle - 2 * left - 2 * right, 1e-9), -1, 1)).T


def vector_length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("nl...,nl...->n...", vectors, vectors))


@cache
def _smoothers() -> np.ndarray:
    impulses = np.eye(LENGTH, dtype=np.float32)
    return np.hstack([ndimage.gaussian_filter1d(impulses, s * RATE, mode="nearest")[:, ::STEP] for s in _SMOOTHING])


@cache
def _spreaders(positions: int, agreement: tuple[float, ...]) -> np.ndarray:
    impulses = np.eye(positions, dtype=np.float32)
    return np.array([ndimage.gaussian_filter1d(impulses, s * RATE / STEP, mode="constant") for s in agreement])
