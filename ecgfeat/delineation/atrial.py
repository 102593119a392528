"""Cues from the stretch before each QRS: whether a P wave recurs there, and whether this beat has that one."""

import numpy as np

from ecgfeat.delineation.classes import CENTRE, QRS, Classes
from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.templates import cut_beats
from ecgfeat.dsp.medians import running_median
from ecgfeat.dsp.vector_loops import four_dots
from ecgfeat.dsp.vectors import LANES, load, store, total
from ecgfeat.kernels import compiled

# Stretches hold the slope over 24 ms, every 8 ms, and end at the QRS onset.
_STEP, _SPAN, _LENGTH = 8e-3, 3, 48
_WIDE, _NEAR = 36, 20  # the samples that hold any P wave, and those that hold one with a usual PR interval
_CHUNK = 8  # beats that share their neighbours' average
_WINDOWS = np.array([0, 1], np.float32).repeat(_LENGTH)  # read from place n on, it shows the last n samples
_SCRATCH = 2, 5, _LENGTH  # per lead and window: the neighbours' average, the slow beats', and the last three beats
_OTHERS, _SINUS, _OWN = 0, _LENGTH, 2 * _LENGTH  # where each stretch lies in the kernel's scratch
_SHORTEST_LAG, _LONGEST_LAG = 22, 34  # flutter's cycle: 176 to 272 ms


def atrial_cues(signal: np.ndarray, classes: Classes, is_plain: np.ndarray) -> dict[str, np.ndarray]:
    """`is_plain` marks the beats whose QRS is the normal one."""
    before, _, local = classes.intervals
    normal_slopes = classes.shapes[classes.normal, :, _SPAN:] - classes.shapes[classes.normal, :, :-_SPAN]
    lead_time = _onset_before_centre(classes)
    cut = cut_beats(signal, classes.centres - RATE * (lead_time + _STEP * (_LENGTH + _SPAN - 1)), _LENGTH + _SPAN, 2)
    slopes = cut[:, :, _SPAN:] - cut[:, :, :-_SPAN]
    if not np.isfinite(slopes.sum()):
        slopes[~np.isfinite(slopes)] = 0
    qrs_power = (normal_slopes[:, QRS] ** 2).sum(axis=1) + 1e-7

    # The sinus P wave is best known from beats that are not early.
    is_model = is_plain & (before > 0.95 * local)
    is_model = is_model if is_model.any() else is_plain
    is_slow = is_model & (before >= np.sort(before[is_model])[is_model.sum() // 3])
    t_end = 0.36 * np.sqrt(local) - before + lead_time  # of the beat before, in s from the onset
    diastole = _WIDE - (_STEP * np.arange(1 - _WIDE, 1)).searchsorted(np.minimum(t_end, -0.08), "right")
    sums, counts = _neighbour_sums(slopes, is_model)
    chunk = np.arange(len(slopes)) // _CHUNK
    sinus = (is_slow / is_slow.sum()).astype(np.float32) @ slopes.swapaxes(0, 1)
    shares = 1 / np.maximum(counts.ravel()[chunk] - is_model, 1)
    scratch, products = (
        np.zeros((len(signal), *_SCRATCH), np.float32),
        np.empty((8, 2, len(signal), len(slopes)), np.float32),
    )
    _multiply_stretches(slopes, sums, is_model, shares, sinus, diastole, scratch, products)
    cues, weights = _likeness(products, qrs_power[:, None])
    pattern = _pattern(sums / np.maximum(counts, 1), weights[0].T[::_CHUNK])
    return {
        **{f"{kind}_{name}": both[row] for row, kind in enumerate(("wide", "near")) for name, both in cues.items()},
        **{name: values[chunk] for name, values in pattern.items()},
        "diastole": diastole / _WIDE,
        "half_width": np.full(len(slopes), lead_time),
    }


def _onset_before_centre(classes: Classes) -> float:
    """Seconds from the normal QRS's start to its centre: back to where its slope has died down."""
    speed = np.sqrt(classes.weights.mean(axis=0) @ np.diff(classes.shapes[classes.normal]) ** 2)
    earlier = speed[CENTRE - 16 : CENTRE - 3][::-1]
    activity = np.maximum(earlier[:-1], earlier[1:])
    return _STEP * (3.5 + np.argmax(activity <= max(0.1 * speed[QRS].max(), 1.2 * activity.min())))


def _neighbour_sums(slopes: np.ndarray, is_model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per chunk, the sum and the number of the model beats in it and in the chunks on either side."""
    n_chunks = -(-len(slopes) // _CHUNK)
    members, padded = np.flatnonzero(is_model), np.zeros(((n_chunks + 2) * _CHUNK, slopes[0].size), np.float32)
    np.multiply(slopes.reshape(len(slopes), -1), is_model[:, None], out=padded[_CHUNK : _CHUNK + len(slopes)])
    sums = (np.ones(_CHUNK, np.float32) @ padded.reshape(n_chunks + 2, _CHUNK, -1)).reshape(-1, *slopes.shape[1:])
    counts = np.bincount(members // _CHUNK + 1, minlength=n_chunks + 2).astype(np.float32)[:, None, None]
    return sums[:-2] + sums[1:-1] + sums[2:], counts[:-2] + counts[1:-1] + counts[2:]


@compiled
def _multiply_stretches(
    slopes: np.ndarray,
    sums: np.ndarray,
    is_model: np.ndarray,
    shares: np.ndarray,
    sinus: np.ndarray,
    diastole: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """The inner products that `_likeness` unpacks, (8, 2, leads, beats): over the diastole, and levelled near the QRS.

    The neighbours' average is `shares` times the chunk's sum without the beat itself. `scratch` starts as zeros.
    """
    n_beats, n_leads = len(slopes), len(sinus)
    for beat in range(n_beats):
        for lead in range(n_leads):
            for is_near in range(2):
                count, at = _NEAR if is_near else diastole[beat], (2 * lead + is_near) * 5 * _LENGTH
                others, slow, own = at + _OTHERS, at + _SINUS, at + _OWN + beat % 3 * _LENGTH
                for tile in range(0, _LENGTH, LANES):
                    shown = load(_WINDOWS, count + tile)
                    values = load(slopes, (beat * n_leads + lead) * _LENGTH + tile) * shown
                    around = load(sums, (beat // _CHUNK * n_leads + lead) * _LENGTH + tile) * shown
                    store(scratch, own + tile, values)
                    store(scratch, others + tile, (around - values if is_model[beat] else around) * shares[beat])
                    store(scratch, slow + tile, load(sinus, lead * _LENGTH + tile) * shown)
                if is_near:
                    for row in (others, slow, own):
                        mean = total(load(scratch, row + LANES) + load(scratch, row + 2 * LANES)) / _NEAR
                        for tile in range(LANES, _LENGTH, LANES):
                            store(scratch, row + tile, load(scratch, row + tile) - load(_WINDOWS, count + tile) * mean)
                before, earlier = at + _OWN + (beat + 2) % 3 * _LENGTH, at + _OWN + (beat + 1) % 3 * _LENGTH
                of_own = four_dots(scratch, own, scratch, (own, others, before, earlier), _LENGTH)
                a, b, c, _ = four_dots(scratch, slow, scratch, (own, others, slow, slow), _LENGTH)
                d, _, _, _ = four_dots(scratch, others, scratch, (others, others, others, others), _LENGTH)
                found = (*of_own, a, b, c, d)
                for index in range(8):
                    out[index, is_near, lead, beat] = found[index]


def _likeness(products: np.ndarray, qrs_power: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each beat's stretch against its neighbours' average and the slow beats'; and the weight of each lead."""
    power, with_others, *with_lags, with_sinus, others_with_sinus, sinus_power, others_power = products
    floor = 2e-5 * (qrs_power + qrs_power.mean())  # keeps a signal without noise within what training has seen
    misfit = np.maximum(power + others_power - 2 * with_others, 0) + floor
    usual_misfit = running_median(misfit.reshape(-1, misfit.shape[2]).T, 15).T.astype(np.float32).reshape(misfit.shape)
    weights = 1 / (usual_misfit + 0.02 * others_power) / len(qrs_power)
    each_lead = np.ones(len(qrs_power), np.float32)

    def pooled(values: np.ndarray) -> np.ndarray:
        return each_lead @ (values * weights)

    size, others_size, sinus_size = (pooled(values + floor) for values in (power, others_power, sinus_power))
    noise, qrs_size, unrest, like_sinus = map(pooled, (usual_misfit, qrs_power, misfit, with_sinus))
    cues = {
        "like_others": pooled(with_others) / np.sqrt(size * others_size),
        "like_sinus": like_sinus / np.sqrt(size * sinus_size),
        "others_like_sinus": pooled(others_with_sinus) / np.sqrt(others_size * sinus_size),
        "gain": (like_sinus / sinus_size).clip(-1, 2),
        "misfit": np.log(unrest / (noise + 0.02 * others_size)).clip(-2, 5),
        "misfit_to_sinus": np.log(np.maximum(size + sinus_size - 2 * like_sinus, 0) / sinus_size + 0.05),
        "clarity": np.log(others_size / noise).clip(-3, 4),
        "best_clarity": np.log((others_power / usual_misfit).max(axis=1).clip(0.05, 100)),
        "size": np.log(others_size / qrs_size + 1e-4),
        "unrest": np.log(unrest / qrs_size + 2e-4),
    }
    for lag, both in enumerate(with_lags, 1):
        earlier = power.take(np.arange(power.shape[2]) - lag, axis=2, mode="clip")
        cues[f"like_{lag}_before"] = pooled(both) / np.sqrt(size * pooled(earlier + floor))
    return cues, weights


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("t...,t...->...", a, b)


def _pattern(averages: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Where the average stretch is active, and whether it repeats itself as flutter does."""
    activity = np.einsum("nlt,nl->nt", averages**2, weights)[:, -40:].reshape(-1, 10, 4).mean(axis=2) + 1e-9
    shares = np.log(np.minimum(activity / activity[:, 3:].mean(axis=1, keepdims=True), 20) + 0.02)
    bends = np.ascontiguousarray(np.diff(averages).T)
    span = np.arange(len(bends) - _LONGEST_LAG)[:, None]
    last, earlier = bends[span + _LONGEST_LAG], bends[span + np.arange(_LONGEST_LAG - _SHORTEST_LAG + 1)]
    repeats = 2 * _dot(last, earlier) / (_dot(last, last) + _dot(earlier, earlier) + 1e-9)
    return {
        **{f"activity_{index}": column for index, column in enumerate(shares.T)},
        "repeats": repeats.mean(axis=1).max(axis=0),
    }
