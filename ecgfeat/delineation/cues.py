"""What the labelling network is told of each beat: its shape, its timing and the stretch before its QRS.

Every cue is a ratio or a likeness, so gain, polarity and the names of the leads do not matter.
"""

import numpy as np

from ecgfeat.delineation.atrial import atrial_cues
from ecgfeat.delineation.classes import QRS, Classes, P, T, breadth, detrended, distances, product
from ecgfeat.dsp.medians import running_median

Cues = dict[str, np.ndarray]

_P_SHIFTS = np.arange(P.start, P.stop) - np.arange(P.start + 1)[:, None]
_QRS_SHIFTS = np.arange(QRS.start, QRS.stop) + np.arange(-3, 4)[:, None]


def beat_cues(signal: np.ndarray, classes: Classes) -> Cues:
    shape, is_plain = _shape_cues(classes)
    cues = shape | _timing_cues(classes, is_plain) | atrial_cues(signal, classes, is_plain)
    for name in ("wide_like_sinus", "near_like_sinus", "near_misfit_to_sinus"):
        cues[f"{name}_of_class"] = classes.mean(cues[name])[classes.member_of]
    for name in ("near_like_others", "wide_like_1_before"):
        cues[f"usual_{name}"] = _usual(cues[name], is_plain, 41)
    return cues


def _usual(values: np.ndarray, is_plain: np.ndarray, size: int = 15) -> np.ndarray:
    """What normal beats have just now: their shape drifts, and noise comes and goes. Beats are the last axis."""
    return running_median(values.compress(is_plain, axis=-1).T, size).T.take(is_plain.cumsum() - 1, -1, mode="clip")


def _shape_cues(classes: Classes) -> tuple[Cues, np.ndarray]:
    """The cues, and which beats look like the normal class."""
    snippets, weights, member_of = classes.snippets, classes.weights, classes.member_of
    normal, n_beats = classes.shapes[classes.normal], len(member_of)
    class_weights = np.array([classes.mean(column) for column in weights.T]).T.astype(np.float32, order="C")
    own, of_class = _differences(snippets, weights, normal), _differences(classes.shapes, class_weights, normal)
    distance, stacked = own["qrs_distance"], np.array(list(own.values()))
    is_plain = (member_of == classes.normal) | (distance <= np.partition(distance, n_beats // 4)[n_beats // 4])
    same_as_before = np.append(False, member_of[1:] == member_of[:-1])
    power, earlier = product(snippets, snippets, weights, QRS) + 1e-9, np.abs(np.arange(n_beats) - 1) % n_beats
    first = product(snippets[:1], snippets[earlier[:1]], weights[:1], QRS)
    with_earlier = np.concatenate([first, product(snippets[1:], snippets[:-1], weights[1:], QRS)])
    class_breadth = breadth(classes.shapes, class_weights)
    cues = {
        **own,
        **{f"{name}_of_class": values[member_of] for name, values in of_class.items()},
        **{f"{name}_over_usual": values for name, values in zip(own, stacked - _usual(stacked, is_plain), strict=True)},
        "qrs_step": np.log(np.abs(1 - 2 * with_earlier / (power + power[earlier])) + 0.01),
        "p_leads_class": _best_p_likeness(classes.shapes, class_weights, normal)[member_of],
        **{name: values[member_of] for name, values in _extreme_leads(classes.shapes, normal).items()},
        "noise": np.log(classes.noise + 0.003),
        "class_breadth": class_breadth[member_of],
        "rarity": 1 / np.sqrt(classes.sizes[member_of]),
        "class_share": np.sqrt(classes.sizes[member_of] / n_beats),
        "runs": (np.bincount(member_of, same_as_before) / (classes.sizes + 2))[member_of],
        "few_beats": np.full(n_beats, max(n_beats, 4) ** -0.5),
        "few_leads": np.full(n_beats, weights.shape[1] ** -0.5),
    }
    return cues, is_plain


def _timing_cues(classes: Classes, is_plain: np.ndarray) -> Cues:
    before, after, local = np.log(classes.intervals)
    sinus, beats = _usual(before, is_plain, 9), np.arange(len(before))
    steps = [before - before[np.abs(beats - lag) % len(beats)] for lag in (1, 2, 3, 4)]
    least_step = np.abs(steps).min(axis=0)  # small in bi-, tri- and quadrigeminy
    spread = running_median(least_step, 31)
    against_local = {
        "early": np.clip(before - local, -0.8, 0.1),
        "to_sinus": np.clip(before - sinus, -0.8, 0.1),
        "pause": np.clip(before - local, 0, 0.8),
        "late_next": np.clip(after - local, -0.1, 0.5),
        "compensation": np.clip(np.logaddexp(before, after) - np.log(2) - local, -0.5, 0.05),
    }
    return {
        **against_local,
        **{f"{name}_of_class": classes.mean(values)[classes.member_of] for name, values in against_local.items()},
        "interval": before,
        "to_minutes_around": np.clip(before - running_median(local, 301), -0.8, 0.4),
        "step": np.clip(steps[0], -0.8, 0.8),
        "fine_step": np.tanh(8 * steps[0]),
        "step_in_spreads": np.arcsinh(steps[0] / (spread + 0.005)),
        "early_in_spreads": np.arcsinh((before - sinus) / (spread + 0.005)),
        **{f"step_size_{lag}": np.log(np.abs(step) + 0.015) for lag, step in enumerate(steps[:3], 1)},
        "least_step": np.log(least_step + 0.01),
        "spread": np.log(spread + 0.004),
        "irregularity": np.log(running_median(np.abs(steps[0]), 15) + 0.008),
        "plain_irregularity": np.log(_plain_irregularity(before, is_plain) + 0.008),
    }


def _plain_irregularity(before: np.ndarray, is_plain: np.ndarray) -> np.ndarray:
    """The usual change between intervals that no ventricular beat bounds."""
    is_timed = is_plain & np.append(True, is_plain[:-1])
    is_timed = is_timed if is_timed.sum() > 2 else np.ones(len(before), bool)
    steps = np.zeros(len(before))
    steps[is_timed] = np.abs(before[is_timed] - np.roll(before[is_timed], 1))
    return _usual(steps, is_timed, 31)


def _extreme_leads(shapes: np.ndarray, normal: np.ndarray) -> Cues:
    """Per class. An aberrant beat often looks normal in some lead, and a ventricular one may differ in one only."""
    own, other = shapes[:, :, QRS], normal[:, QRS]
    power, differences = np.vecdot(own, own) + np.vecdot(other, other), shapes[:, :, _QRS_SHIFTS] - other[:, None]
    floor, apart = 0.1 * power.mean(axis=1, keepdims=True) + 1e-9, np.vecdot(differences, differences).min(axis=2)
    return {
        "most_distance": np.log((apart / (power + floor)).max(axis=1) + 0.01),
        "least_distance": np.log(((apart + 0.1 * floor) / (power + floor)).min(axis=1)),
    }


def _differences(snippets: np.ndarray, weights: np.ndarray, normal: np.ndarray) -> Cues:
    both = snippets, normal[None]
    qrs, normal_qrs, t, normal_t = (product(wave, wave, weights, part) + 1e-9 for part in (QRS, T) for wave in both)
    both_t = product(*both, weights, T)
    distance = distances(snippets, weights, normal)[0]
    unlikeness = np.maximum(1 - (1 - distance) * (qrs + normal_qrs) / (2 * np.sqrt(qrs * normal_qrs)), 0)
    return {
        "qrs_distance": np.log(distance + 0.01),
        "qrs_unlikeness": np.log(unlikeness + 0.01),
        "breadth": np.clip(breadth(snippets, weights) - breadth(normal[None], weights), -1, 1),
        "size": np.clip(0.5 * np.log(qrs / normal_qrs), -1.2, 1.2),
        "t_distance": 0.5 * np.log(np.maximum(t + normal_t - 2 * both_t, 0) / (normal_t + 0.1 * normal_qrs) + 0.01),
        "t_size": np.clip(0.5 * np.log((t + 0.01 * normal_qrs) / (normal_t + 0.01 * normal_qrs)), -1.5, 2),
    }


def _best_p_likeness(shapes: np.ndarray, weights: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Per class, the likeness of its P wave to the normal one when a wider or narrower QRS has moved its centre."""
    own, other = (detrended(waves[..., _P_SHIFTS]) for waves in (shapes, normal))
    weighted = own * weights[:, :, None, None]
    power, normal_power = np.einsum("clst,clst->cs", weighted, own) + 1e-9, weights @ np.vecdot(other, other) + 1e-9
    moved = np.einsum("clst,lt->cs", weighted, other[:, 0]) / np.sqrt(power * normal_power[:, :1])
    moved_back = np.einsum("clt,lst->cs", weighted[:, :, 0], other) / np.sqrt(power[:, :1] * normal_power)
    return np.maximum(moved, moved_back).max(axis=1)
