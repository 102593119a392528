"""Cutting beats out of the working signal, their robust average, and fitting that average back to each beat."""

import math
from typing import NamedTuple

import numpy as np

from ecgfeat.delineation.conditioning import cubic_weights
from ecgfeat.delineation.waves import BEFORE, LENGTH
from ecgfeat.dsp.vector_loops import blend, four_dots, prefetch
from ecgfeat.dsp.vectors import LANES, larger, smaller
from ecgfeat.kernels import compiled

_AVERAGED = 24  # most beats in one template
_SAMPLES_PER_NOISE_VALUE = 6.0  # neighbouring working samples share their noise
_LEAST_VARIANCE = 1e-7  # mV²
_MOST_STEP = 3.0  # samples in one iteration of the fit
_TERMS, _BEAT = (LENGTH, 2 * LENGTH, 3 * LENGTH, 4 * LENGTH), 5 * LENGTH  # where the rows of a fit's terms start
_FAST = {"reassoc", "contract"}  # all of fastmath that keeps NaN


class Fit(NamedTuple):
    """Per beat: a template's sample t lies at t + shift + stretch · (t − pivot). NaN where no lead is usable."""

    shift: np.ndarray
    stretch: np.ndarray
    error: np.ndarray  # standard error of the shift, samples
    gain: np.ndarray
    noise: np.ndarray  # mV RMS of the residual


@compiled(inner=True, fastmath=_FAST)
def _cut(
    signal: np.ndarray, lead: int, start: float, step: int, offset: float, out: np.ndarray, at: int, count: int
) -> None:
    """`count` values of a lead plus `offset`, into the flat `out` from `at` on."""
    first, length = math.floor(start), signal.shape[1]
    a, b, c, d = cubic_weights(start - first)
    if count >= LANES and first >= 1 and first + step * count + 2 < length:
        blend(signal, lead * length + first - 1, step, (a, b, c, d), offset, out, at, count)
        return
    for i in range(count):
        near = smaller(larger(first + step * i, 1), length - 3)
        early = a * signal[lead, near - 1] + b * signal[lead, near]
        out[at + i] = offset + early + c * signal[lead, near + 1] + d * signal[lead, near + 2]


def cut_beats(signal: np.ndarray, starts: np.ndarray, length: int, step: int) -> np.ndarray:
    """(beats, leads, length): every sample (`step` 1) or every other (2) from each fractional start."""
    out = np.empty((len(starts), len(signal), length), np.float32)
    _cut_beats(signal, starts, step, length, out.reshape(-1))
    return out


@compiled
def _cut_beats(signal: np.ndarray, starts: np.ndarray, step: int, length: int, out: np.ndarray) -> None:
    for beat in range(len(starts)):
        for lead in range(len(signal)):
            prefetch(
                signal, lead * signal.shape[1] + np.int64(starts[smaller(beat + 2, len(starts) - 1)]), step * length
            )
            _cut(signal, lead, starts[beat], step, 0.0, out, (beat * len(signal) + lead) * length, length)


@compiled(inner=True, fastmath=_FAST)
def _level(beat: np.ndarray, ramp: np.ndarray) -> float:
    """Take the least-squares line out of `beat`; return its slope, which is NaN if a sample is missing."""
    mean = moment = power = np.float32(0)
    for i in range(len(beat)):
        mean += beat[i]
        moment += beat[i] * ramp[i]
        power += ramp[i] * ramp[i]
    mean, slope = mean / np.float32(len(beat)), moment / power
    for i in range(len(beat)):
        beat[i] -= mean + slope * ramp[i]
    return float(slope)


@compiled(inner=True, fastmath=True)
def _sort_columns(rows: np.ndarray) -> None:
    """Batcher's odd-even merge, whose comparisons do not depend on the values and so run on all columns at once."""
    span = 1
    while span < len(rows):
        gap = span
        while gap:
            for index in range(gap % span, len(rows) - gap):
                if (index - gap % span) % (2 * gap) < gap and index // (2 * span) == (index + gap) // (2 * span):
                    low, high = rows[index], rows[index + gap]
                    for i in range(len(low)):
                        a, b = low[i], high[i]
                        low[i], high[i] = smaller(a, b), larger(a, b)
            gap //= 2
        span *= 2


def average_beats(
    signal: np.ndarray, starts: np.ndarray, bounds: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Interquartile mean, (groups, leads, length), of the beats from `starts[bounds[g]:bounds[g + 1]]`, and its noise.

    A lead that is whole in none of a group's beats is zero, with infinite noise.
    """
    templates = np.zeros((len(bounds) - 1, len(signal), length), np.float32)
    noise = np.empty((len(bounds) - 1, len(signal)), np.float32)
    ramp = (np.arange(length) - (length - 1) / 2).astype(np.float32)
    _average_beats(signal, starts, bounds, ramp, np.empty((_AVERAGED, length), np.float32), templates, noise)
    return templates, noise


@compiled(fastmath=_FAST)
def _average_beats(
    signal: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    ramp: np.ndarray,
    rows: np.ndarray,
    templates: np.ndarray,
    noise: np.ndarray,
) -> None:
    length = len(ramp)
    for group in range(len(bounds) - 1):
        size = bounds[group + 1] - bounds[group]
        for lead in range(len(signal)):
            count, slope, wanted = 0, 0.0, smaller(size, _AVERAGED)
            for pick in range(wanted):
                ahead = starts[bounds[group] + smaller((pick + 2) * size // wanted, size - 1)]
                prefetch(signal, lead * signal.shape[1] + np.int64(ahead), length)
                _cut(signal, lead, starts[bounds[group] + pick * size // wanted], 1, 0.0, rows[count], 0, length)
                own_slope = _level(rows[count], ramp)
                if np.isfinite(own_slope):
                    count, slope = count + 1, slope + own_slope
            noise[group, lead] = np.inf
            if count:
                _sort_columns(rows[:count])
                low, high = (count + 1) // 4, count - (count + 1) // 4
                template, spread = templates[group, lead], 0.0
                for row in range(low, high):
                    for i in range(length):
                        template[i] += rows[row, i]
                for i in range(length):
                    template[i] = template[i] / np.float32(high - low) + np.float32(slope / count) * ramp[i]
                    spread += rows[high - 1, i] - rows[low, i]
                noise[group, lead] = spread / length / np.sqrt(count)


def trust(templates: np.ndarray, noise: np.ndarray, centre: int) -> np.ndarray:
    """Factors that turn down the leads that are much noisier than the best. Others get 1, to keep the geometry."""
    qrs = templates[:, :, centre - 20 : centre + 20]
    size = qrs.max(axis=2) - qrs.min(axis=2)
    best = np.arange(len(size)), (noise / (size + 1e-6)).argmin(axis=1)
    tolerated = np.maximum(3 * np.minimum(noise[best], 1e3), 0.006 * size[best])[:, None] + 1e-6
    return np.minimum(tolerated / (noise + 1e-9), 1) ** 2


def fit_templates(
    signal: np.ndarray,
    centres: np.ndarray,
    templates: np.ndarray,
    which: np.ndarray,
    window: tuple[np.ndarray | float, np.ndarray | float, np.ndarray | float],
    expected: tuple[float, float],
) -> Fit:
    """Fit `templates[which]` to the beats at `centres`, by Gauss-Newton steps.

    `window` is the first sample, the pivot and the last sample, from the centre. Each lead has its own offset, slope
    and gain, and counts inversely to its residual. `expected` holds the prior standard deviations of shift and
    stretch, which keep noise from moving a mark far. No beat's fit depends on its neighbours'.
    """
    windows = np.empty((len(centres), 3))
    windows[:, 0], windows[:, 1], windows[:, 2] = window
    windows = windows.clip(1 - BEFORE, templates.shape[2] - BEFORE - 2)
    out = np.empty((5, len(centres)))
    grams, variances = np.empty((len(signal), 6, 6)), np.empty(len(signal))
    terms, priors = np.empty((len(signal), 6, LENGTH), np.float32), (sd**-2.0 for sd in expected)
    _fit(signal, centres, templates, which.astype(np.int64), windows, *priors, terms, grams, variances, out)
    return Fit(*out)


@compiled(inner=True, fastmath=_FAST)
def _gram(template: np.ndarray, pivot: float, terms: np.ndarray, gram: np.ndarray) -> None:
    """`terms` are 1, t, the template, its slope and t · slope, with t = 0 at `pivot`; a sixth is left for the beat.

    Row k of the upper triangle of `gram` gets their products once the terms before k are projected out, and the lower
    triangle the factors of that elimination. `template` has one more sample on either side.
    """
    length = len(template) - 2
    for i in range(length):
        t, slope = np.float32(i - pivot), np.float32(0.5) * (template[i + 2] - template[i])
        terms[0, i], terms[1, i], terms[2, i] = 1, t, template[i + 1] - template[1]
        terms[3, i], terms[4, i] = slope, t * slope
    for i in range(length, LANES):
        for row in range(6):
            terms[row, i] = 0
    for row in range(5):
        products = four_dots(terms, row * LENGTH, terms, _TERMS, larger(length, LANES))
        gram[row, 1], gram[row, 2], gram[row, 3], gram[row, 4] = products
    gram[0, 0] = length
    gram[5, 0] = gram[2, 2]  # zero for a lead that the template lacks
    for first in range(5):
        gram[first, first] = gram[first, first] if gram[first, first] > 1e-12 else 1e-12
        for row in range(first + 1, 5):
            gram[row, first] = gram[first, row] / gram[first, first]
            for column in range(row, 5):
                gram[row, column] -= gram[row, first] * gram[first, column]


@compiled(inner=True, fastmath=_FAST)
def _add_beat(length: int, terms: np.ndarray, gram: np.ndarray) -> None:
    """The last column of `gram`: the beat's products with the terms and itself, after the same elimination."""
    gram[1, 5], gram[2, 5], gram[3, 5], gram[4, 5] = four_dots(terms, _BEAT, terms, _TERMS, larger(length, LANES))
    gram[0, 5], gram[5, 5], _, _ = four_dots(terms, _BEAT, terms, (0, _BEAT, 0, 0), larger(length, LANES))
    for first in range(5):
        for row in range(first + 1, 5):
            gram[row, 5] -= gram[row, first] * gram[first, 5]
        gram[5, 5] -= gram[first, 5] * gram[first, 5] / gram[first, first]


@compiled
def _fit(
    signal: np.ndarray,
    centres: np.ndarray,
    templates: np.ndarray,
    which: np.ndarray,
    windows: np.ndarray,
    shift_weight: float,
    stretch_weight: float,
    terms: np.ndarray,
    grams: np.ndarray,
    variances: np.ndarray,
    out: np.ndarray,
) -> None:
    prepared = (-1, 0, 0, 0.0)
    for beat in range(len(centres)):
        first, pivot = int(windows[beat, 0]), windows[beat, 1]
        length, shift = int(windows[beat, 2]) - first + 1, 0.0
        stretch = error = gain = noise = np.nan
        for lead in range(len(signal)):
            ahead = np.int64(centres[smaller(beat + 2, len(centres) - 1)]) + first - 4
            prefetch(signal, lead * signal.shape[1] + ahead, length + 24)
        if length > 8 and prepared != (which[beat], first, length, pivot):  # most beats repeat the one before's
            prepared, start = (which[beat], first, length, pivot), BEFORE + first - 1
            for lead in range(len(signal)):
                _gram(templates[which[beat], lead, start : start + length + 2], pivot - first, terms[lead], grams[lead])
        for _ in range(6 if length > 8 else 0):
            usable, precision, noise = 0, 0.0, 0.0
            for lead in range(len(signal)):
                # Without its level, whose square would swamp the rest in single precision.
                level = signal[lead, smaller(larger(math.floor(centres[beat] + first + shift), 0), signal.shape[1] - 1)]
                _cut(signal, lead, centres[beat] + first + shift, 1, -np.float64(level), terms[lead, 5], 0, length)
                gram = grams[lead]
                _add_beat(length, terms[lead], gram)
                variances[lead] = np.nan
                if np.isfinite(gram[5, 5]) and gram[5, 0] > 0:
                    variances[lead] = larger(gram[5, 5], 0.0) / (length - 5) + _LEAST_VARIANCE
                    usable, precision, noise = usable + 1, precision + 1 / variances[lead], noise + variances[lead]
            if not usable:
                error = np.nan
                break
            bb = bc = cc = bx = cx = aa = ax = 0.0
            for lead in range(len(signal)):
                if np.isfinite(variances[lead]):
                    # Half its own variance and half the usual one: a short window measures noise poorly.
                    gram, weight = grams[lead], 2 / (variances[lead] + usable / precision) / _SAMPLES_PER_NOISE_VALUE
                    own, overlap = smaller(larger(gram[2, 5] / gram[2, 2], 0.0), 3.0), gram[3, 4] / gram[3, 3]
                    aa, ax = aa + weight * gram[2, 2], ax + weight * gram[2, 5]
                    bb, bc = bb + weight * own * own * gram[3, 3], bc + weight * own * own * gram[3, 4]
                    cc += weight * own * own * (gram[4, 4] + overlap * gram[3, 4])
                    bx, cx = bx - weight * own * gram[3, 5], cx - weight * own * (gram[4, 5] + overlap * gram[3, 5])
            error, gain, noise = 1 / np.sqrt(bb + 1e-12), ax / aa, np.sqrt(noise / usable)
            bb, cc, bx = bb + shift_weight, cc + stretch_weight, bx - shift * shift_weight
            step, stretch = (cc * bx - bc * cx) / (bb * cc - bc * bc), (bb * cx - bc * bx) / (bb * cc - bc * bc)
            shift += smaller(larger(step, -_MOST_STEP), _MOST_STEP)
            if abs(step) < length / 100:  # the linear model is then exact enough
                break
        if np.isnan(error):
            shift = stretch = gain = noise = np.nan
        out[0, beat], out[1, beat], out[2, beat], out[3, beat], out[4, beat] = shift, stretch, error, gain, noise
