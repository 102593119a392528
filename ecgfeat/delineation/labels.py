"""Which beats are ventricular: a small network weighs how each beat, and its class, differs from the normal one."""

import numpy as np

from ecgfeat.delineation.classes import (
    QRS,
    Classes,
    P,
    T,
    breadth,
    detrended,
    distances,
    product,
    running_median,
)
from ecgfeat.delineation.network import load_stack, run_stack

VENTRICULAR, DOUBTFUL = 0.3, 0.08  # probabilities above which a beat is "V", and not trusted as "N"
_RUN_INTERVAL = 0.6  # s
_ARTEFACT_NOISE = 0.02  # mV


def label_beats(classes: Classes) -> np.ndarray:
    """ "V", "Q" for doubtful, or "N" per beat."""
    cues = np.stack(list(evidence(classes).values()), axis=1, dtype=np.float32)
    probability = 0.5 + 0.5 * np.tanh(0.5 * run_stack(load_stack("labeller.npz", "labeller"), cues[None])[0, :, 0])
    is_ventricular = probability > VENTRICULAR
    is_ventricular[1:-1] |= is_ventricular[:-2] & is_ventricular[2:] & _could_be_in_run(classes)[1:-1]
    return np.select([is_ventricular, probability > DOUBTFUL], ["V", "Q"], "N")


def could_be_artefact(classes: Classes, noise: np.ndarray) -> np.ndarray:
    """A shape that does not recur, between beats that are far noisier than usual. `noise` is per beat, mV or NaN."""
    known = np.flatnonzero(np.isfinite(noise))
    if len(known) < 2:
        return np.zeros(len(noise), bool)
    nearby = np.interp(np.arange(len(noise)), known, np.convolve(noise[known], np.ones(3) / 3)[1:-1])
    return (classes.sizes[classes.member_of] <= 2) & (nearby > max(4 * np.median(noise[known]), _ARTEFACT_NOISE))


def _could_be_in_run(classes: Classes) -> np.ndarray:
    """Fast, evenly spaced and not of the normal class: between two ventricular beats, part of their tachycardia."""
    before, after, _ = classes.intervals
    return (classes.member_of != classes.normal) & (before < _RUN_INTERVAL) & (before < 1.25 * after)


def evidence(classes: Classes) -> dict[str, np.ndarray]:
    """Cues per beat. One whose name starts with "+" can only speak for a ventricular origin, with "-" only against."""
    snippets, weights, member_of = classes.snippets, classes.weights, classes.member_of
    normal = classes.shapes[classes.normal]
    class_weights = np.column_stack([classes.mean(column) for column in weights.T]).astype(np.float32)
    own, of_class = _differences(snippets, weights, normal), _differences(classes.shapes, class_weights, normal)
    distance = own["+qrs_distance"]

    # What normal beats look like just now: the shape drifts, and noise comes and goes.
    is_plain = (member_of == classes.normal) | (distance <= np.quantile(distance, 0.3))

    def usual(values: np.ndarray, size: int = 15) -> np.ndarray:
        return np.interp(np.arange(len(values)), np.flatnonzero(is_plain), running_median(values[is_plain], size))

    before, after, local = classes.intervals
    sinus = usual(before, 9)
    timing = {
        "-interval_before": np.clip(np.log(before / local), -0.8, 0.1),
        "-interval_to_sinus": np.clip(np.log(before / sinus), -0.8, 0.1),
        "pause": np.clip(np.log(before / local), 0, 0.8),
        "+interval_after": np.clip(np.log(after / local), -0.1, 0.5),
        "+compensation": np.clip(np.log((before + after) / (2 * local)), -0.5, 0.05),
    }
    same_as_before = np.append(False, member_of[1:] == member_of[:-1])
    return {
        **own,
        **{f"{name}_of_class": values[member_of] for name, values in of_class.items()},
        **{f"{name}_over_usual": values - usual(values) for name, values in own.items()},
        **timing,
        **{f"{name}_of_class": classes.mean(values)[member_of] for name, values in timing.items()},
        "-p_leads_class": _best_p_likeness(classes.shapes, class_weights, normal)[member_of],
        "-noise": np.log(classes.noise + 0.003),
        "usual_p_likeness": usual(own["-p_likeness"], 31),
        "irregularity": usual(np.minimum(np.abs(np.log(before / sinus)), 0.3), 31),
        "+absolute_breadth": breadth(classes.shapes, class_weights)[member_of],
        "rarity": 1 / np.sqrt(classes.sizes[member_of]),
        "-runs": (np.bincount(member_of, same_as_before) / (classes.sizes + 2))[member_of],
    }


def _differences(snippets: np.ndarray, weights: np.ndarray, normal: np.ndarray) -> dict[str, np.ndarray]:
    qrs, normal_qrs, _ = _products(snippets[:, :, QRS], normal[:, QRS], weights)
    t, normal_t, both_t = _products(snippets[:, :, T], normal[:, T], weights)
    p, normal_p, both_p = _products(detrended(snippets[:, :, P]), detrended(normal[:, P]), weights)
    distance = distances(snippets, weights, normal)[0]
    unlikeness = np.maximum(1 - (1 - distance) * (qrs + normal_qrs) / (2 * np.sqrt(qrs * normal_qrs)), 0)
    return {
        "+qrs_distance": np.log(distance + 0.01),
        "+qrs_unlikeness": np.log(unlikeness + 0.01),
        "+breadth": np.clip(breadth(snippets, weights) - breadth(normal, weights), -1, 1),
        "+size": np.clip(0.5 * np.log(qrs / normal_qrs), -1.2, 1.2),
        "+t_distance": 0.5 * np.log(np.maximum(t + normal_t - 2 * both_t, 0) / (normal_t + 0.1 * normal_qrs) + 0.01),
        "+t_size": np.clip(0.5 * np.log((t + 0.01 * normal_qrs) / (normal_t + 0.01 * normal_qrs)), -1.5, 2),
        "-p_likeness": both_p / np.sqrt(p * normal_p),
    }


def _best_p_likeness(shapes: np.ndarray, weights: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Per class, the likeness of its P wave to the normal one when a wider or narrower QRS has moved its centre."""
    shifted = np.arange(P.start, P.stop) - np.arange(P.start + 1)[:, None]
    own, other = (detrended(waves[..., shifted]).swapaxes(-2, -3) for waves in (shapes, normal))
    pairs = [(own, other[0]), (own[:, :1], other)]
    products = (_products(a, b, weights[:, None]) for a, b in pairs)
    return np.max([(both / np.sqrt(a * b)).max(axis=1) for a, b, both in products], axis=0)


def _products(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return product(a, a, weights) + 1e-9, product(b, b, weights) + 1e-9, product(a, b, weights)
