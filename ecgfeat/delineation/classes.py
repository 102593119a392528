"""Beats sorted into classes by the shape of their QRS, and the class that is normal."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import ndimage

from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.templates import cut_beats
from ecgfeat.dsp.filters import zero_filled
from ecgfeat.dsp.medians import median, running_median
from ecgfeat.dsp.vectors import LANES, larger, load, smaller, spread, store, total
from ecgfeat.kernels import compiled

# A snippet holds every other working sample from 0.32 s before the centre to 0.45 s after.
CENTRE, _SNIPPET = 40, 96
_WIDTH, _SLACK = 32, 3  # the QRS window, and how far it may be shifted
P, QRS, T = slice(5, 29), slice(CENTRE - 15, CENTRE - 15 + _WIDTH), slice(CENTRE + 14, CENTRE + 48)
_FIRST_SEARCHED = QRS.start - _SLACK
_SEARCHED = slice(_FIRST_SEARCHED, QRS.stop + _SLACK)
_MOST_CLASSES, _SMOOTH_TERMS = 32, 16
_SAME_CLASS = 0.05  # distance, without noise
SAME_FAMILY = 0.2
_LAST_LANES = np.array([0, 1], np.float32).repeat(LANES)


@dataclass
class Classes:
    """Distances are Σw(a − b)² / Σw(a² + b²) over the QRS: 0 for equal shapes, 1 for unrelated ones."""

    centres: np.ndarray  # per beat, aligned with its class
    member_of: np.ndarray
    snippets: np.ndarray  # (beats, leads, samples), high-passed
    weights: np.ndarray  # (beats, leads): inverse to the noise nearby, summing to 1
    noise: np.ndarray  # per beat: the distance that noise alone puts between like beats nearby
    shapes: np.ndarray  # (classes, leads, samples): mean snippets
    sizes: np.ndarray
    normal: int = 0

    @cached_property
    def intervals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return intervals(self.centres)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Per class, the mean of a value per beat."""
        return np.bincount(self.member_of, values) / self.sizes


def classify(signal: np.ndarray, centres: np.ndarray, was_normal: np.ndarray) -> Classes:
    """`was_normal` marks the beats that are already known to be normal, from the block before or from the user."""
    snippets, is_whole = _snippets(signal, centres, _SEARCHED)
    weights, noise = _lead_weights(snippets[:, :, _SLACK:-_SLACK], is_whole)
    member_of, shifts = _cluster(snippets, weights, _SAME_CLASS + np.minimum(1.2 * noise, 0.3))
    member_of = renumbered(member_of)
    sizes = np.bincount(member_of)
    centres = centres + 2 * shifts
    snippets, _ = _snippets(signal, centres, slice(None))
    classes = Classes(centres, member_of, snippets, weights, noise, _means(snippets, weights, member_of), sizes)
    classes.normal = _normal_class(classes, was_normal)
    return classes


def renumbered(numbers: np.ndarray) -> np.ndarray:
    """From 0 on without gaps, in the same order."""
    return (np.bincount(numbers) > 0).cumsum()[numbers] - 1


def distances(snippets: np.ndarray, weights: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each snippet's distance to one shape at their best alignment, and that shift in working samples."""
    found = np.empty((2, len(snippets)))
    _fill_distances(snippets, weights, np.ascontiguousarray(shape[:, QRS]), np.empty(2 * _SLACK + 1), found)
    return found[0], 2 * found[1]


def product(a: np.ndarray, b: np.ndarray, weights: np.ndarray, part: slice, of_slopes: bool = False) -> np.ndarray:
    """Per row of `weights`, the weighted inner product of two snippets over a `part` of at least 16 samples.

    `a` and `b` hold a snippet per row, or one for all. A slope is the step to the next sample.
    """
    found = np.empty(len(weights), np.float32)
    _fill_products(a, b, weights, part.start, part.stop, of_slopes, found)
    return found


@compiled
def _fill_products(
    a: np.ndarray, b: np.ndarray, weights: np.ndarray, start: int, stop: int, of_slopes: bool, found: np.ndarray
) -> None:
    n_rows, n_leads = weights.shape
    for row in range(n_rows):
        sums = spread(0, a)
        for lead in range(n_leads):
            own, other = (
                (row * (len(a) > 1) * n_leads + lead) * _SNIPPET,
                (row * (len(b) > 1) * n_leads + lead) * _SNIPPET,
            )
            for tile in range(start, stop, LANES):
                at = smaller(tile, stop - LANES)  # the last overlaps, and leaves out what the one before holds
                x, y = load(a, own + at), load(b, other + at)
                if of_slopes:
                    x, y = load(a, own + at + 1) - x, load(b, other + at + 1) - y
                sums += x * y * (load(_LAST_LANES, LANES + at - tile) * weights[row, lead])
        found[row] = total(sums)


def breadth(snippets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Log of the QRS's size over the size of its slope: grows with its width, and needs no boundaries."""
    slope = product(snippets, snippets, weights, slice(QRS.start, QRS.stop - 1), of_slopes=True)
    return 0.5 * np.log((product(snippets, snippets, weights, QRS) + 1e-9) / (slope + 1e-9))


def detrended(waves: np.ndarray) -> np.ndarray:
    """Without the best parabola along the last axis: a P wave without wander and the slopes of its neighbours."""
    return (waves.reshape(-1, waves.shape[-1]) @ _parabola_remover(waves.shape[-1])).reshape(waves.shape)


@cache
def _parabola_remover(length: int) -> np.ndarray:
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3))[0]
    return (np.eye(length) - trends @ trends.T).astype(np.float32)


def intervals(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per beat the interval before it, the one after it, and the usual one nearby, in seconds."""
    rr = ((centres[1:] - centres[:-1]) / RATE).clip(0.15, 3) if len(centres) > 1 else np.ones(1)
    before, after = np.append(rr[:8].mean(), rr)[: len(centres)], np.append(rr, rr[-8:].mean())[: len(centres)]
    return before, after, running_median((before + after) / 2, 15)


@cache
def _low_pass() -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian, as two thin factors that take a third of the work."""
    smooth = ndimage.gaussian_filter1d(np.eye(_SNIPPET), 0.07 * RATE / 2, mode="nearest")
    lines = np.vander(np.arange(_SNIPPET), 2)  # exact for these, as an offset may be hundreds of mV
    basis = np.linalg.qr(np.hstack([lines, np.linalg.svd(smooth)[0][:, : _SMOOTH_TERMS - 2]]))[0]
    return basis.astype(np.float32), (basis.T @ smooth).astype(np.float32)


def _snippets(signal: np.ndarray, centres: np.ndarray, part: slice) -> tuple[np.ndarray, np.ndarray]:
    """High-passed snippets, and in which leads their QRS is whole; the other leads are zero."""
    cut = cut_beats(signal, centres - 2 * CENTRE, _SNIPPET, 2).reshape(-1, _SNIPPET)
    to_terms, from_terms = _low_pass()
    terms, is_whole = cut @ to_terms, np.ones(len(cut), bool)
    if len(broken := np.flatnonzero(~np.isfinite(terms[:, 0]))):
        is_whole[broken] = np.isfinite(cut[broken, CENTRE - 8 : CENTRE + 9]).all(axis=1)
        slopes = zero_filled(np.diff(cut[broken], prepend=np.nan))
        cut[broken] = slopes.cumsum(axis=1) * is_whole[broken, None]
        terms[broken] = cut[broken] @ to_terms
    shape, slow = (len(centres), len(signal)), terms @ from_terms[:, part]
    return np.subtract(cut[:, part], slow, out=slow).reshape(*shape, -1), is_whole.reshape(shape)


def _lead_weights(qrs: np.ndarray, is_whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Noise is how far a beat is from the most alike of its neighbours, which ectopy hardly changes."""
    power = np.einsum("nlt,nlt->nl", qrs, qrs)
    apart = 2 * power
    for lag in range(1, min(4, len(qrs))):
        difference = power[lag:] + power[:-lag] - 2 * np.einsum("nlt,nlt->nl", qrs[lag:], qrs[:-lag])
        for side in (apart[lag:], apart[:-lag]):
            np.minimum(side, difference, out=side)
    apart, power = running_median(np.maximum(apart, 0), 7), running_median(power, 7)
    weights = is_whole / (apart + 0.01 * power + 0.002 * median(power.mean(axis=1)) + 1e-9)
    weights /= weights.sum(axis=1, keepdims=True) + 1e-12
    noise = (weights * apart).sum(axis=1) / (2 * (weights * power).sum(axis=1) + 1e-9)
    return weights.astype(np.float32, order="C"), noise


def _means(snippets: np.ndarray, weights: np.ndarray, member_of: np.ndarray) -> np.ndarray:
    shares = (member_of == np.arange(member_of.max() + 1)[:, None]) * (weights.T > 0)[:, None].astype(np.float32)
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1)
    return np.ascontiguousarray((shares @ snippets.transpose(1, 0, 2)).transpose(1, 0, 2))


def _normal_class(classes: Classes, was_normal: np.ndarray) -> int:
    """The class that is frequent, narrow and on time. Like classes count together."""
    if len(classes.sizes) == 1:
        return 0
    before, after, _ = classes.intervals
    lateness = np.bincount(classes.member_of, np.clip(np.log(before / after), -0.5, 0.1))
    known = np.bincount(classes.member_of, was_normal)
    weights = classes.weights.mean(axis=0, keepdims=True).repeat(len(classes.sizes), axis=0)
    widths, scores = breadth(classes.shapes, weights), {}
    candidates = np.argsort(-classes.sizes)[:6]
    # A ventricular tachycardia is frequent and on time too.
    narrowest = widths[candidates].min(where=classes.sizes[candidates] >= 8, initial=np.inf)
    widths += 2 * np.maximum(widths - narrowest, 0) * (classes.mean(np.maximum(before, after)) < 0.55)
    for candidate in candidates:
        family = distances(classes.shapes, weights, classes.shapes[candidate])[0] < SAME_FAMILY / 2
        family[candidate] = True
        size, share_known = classes.sizes[family].sum(), known[family].sum() / max(known.sum(), 1)
        frequency = 0.7 * np.log(size) + 0.3 * np.log(classes.sizes[candidate])
        scores[int(candidate)] = frequency + 4 * lateness[family].sum() / size - 3 * widths[candidate] + share_known
    return max(scores, key=scores.__getitem__)


@compiled(inner=True)
def _distance(
    beats: np.ndarray, beat: int, first: int, weights: np.ndarray, shape: np.ndarray, scratch: np.ndarray
) -> tuple[float, float]:
    """The least distance over the shifts from the sample `first` on, and that shift, both refined by a parabola."""
    best, (_, n_leads, length) = 0, beats.shape
    for shift in range(2 * _SLACK + 1):
        apart = power = spread(0, beats)
        for lead in range(n_leads):
            for tile in range(0, _WIDTH, LANES):
                own = load(beats, (beat * n_leads + lead) * length + first + shift + tile)
                other = load(shape, lead * _WIDTH + tile)
                apart += (own - other) * (own - other) * weights[beat, lead]
                power += (own * own + other * other) * weights[beat, lead]
        scratch[shift] = (total(apart) + 1e-12) / (total(power) + 1e-12)
        best = shift if scratch[shift] < scratch[best] else best
    if best == 0 or best == 2 * _SLACK:
        return scratch[best], best - _SLACK + 0.0
    left, middle, right = scratch[best - 1], scratch[best], scratch[best + 1]
    offset = (left - right) / (2 * (left - 2 * middle + right) + 1e-12)
    return larger(middle - (left - right) * offset / 4, 0.0), best - _SLACK + offset


@compiled
def _fill_distances(
    beats: np.ndarray, weights: np.ndarray, shape: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    for beat in range(len(beats)):
        out[0, beat], out[1, beat] = _distance(beats, beat, _FIRST_SEARCHED, weights, shape, scratch)


def _cluster(beats: np.ndarray, weights: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Class and shift of each beat. A first pass lets classes form, a second puts each beat in the nearest.

    A beat that is far from all is alone in its class.
    """
    n_beats, n_leads = weights.shape
    shapes, seen = np.zeros((_MOST_CLASSES, n_leads, _WIDTH), np.float32), np.zeros((_MOST_CLASSES, n_leads))
    member_of, shifts = np.empty(n_beats, np.int64), np.zeros(n_beats)
    _assign(beats, weights, limits, shapes, seen, np.zeros(_MOST_CLASSES), np.empty(2 * _SLACK + 1), member_of, shifts)
    return member_of, shifts


@compiled
def _assign(
    beats: np.ndarray,
    weights: np.ndarray,
    limits: np.ndarray,
    shapes: np.ndarray,
    seen: np.ndarray,
    sizes: np.ndarray,
    scratch: np.ndarray,
    member_of: np.ndarray,
    shifts: np.ndarray,
) -> None:
    n_beats, n_leads = weights.shape
    count = 0
    for turn in range(2 * n_beats):
        beat, is_forming = turn % n_beats, turn < n_beats
        nearest, least, shift, smallest = -1, np.inf, 0.0, 0
        for index in range(count):
            smallest = index if sizes[index] < sizes[smallest] else smallest
            if is_forming or sizes[index] > 1:
                distance, offset = _distance(beats, beat, 0, weights, shapes[index], scratch)
                cost = distance + limits[beat] / np.sqrt(sizes[index])  # of two that fit, the larger is likelier
                if distance < limits[beat] and cost < least:
                    nearest, least, shift = index, cost, offset
        if not is_forming:
            member_of[beat], shifts[beat] = nearest if nearest >= 0 else _MOST_CLASSES + beat, shift
            continue
        if nearest < 0:
            nearest = count if count < _MOST_CLASSES else smallest
            count, sizes[nearest] = smaller(count + 1, _MOST_CLASSES), 0
            for lead in range(n_leads):
                seen[nearest, lead] = 0
        sizes[nearest] += 1
        start = smaller(np.int64(shift + _SLACK), 2 * _SLACK - 1)
        fraction = shift + _SLACK - start
        for lead in range(n_leads):
            seen[nearest, lead] += weights[beat, lead] > 0
            share = (weights[beat, lead] > 0) / larger(seen[nearest, lead], 1) if seen[nearest, lead] else 1.0
            for tile in range(0, _WIDTH, LANES):
                at, own = (
                    (nearest * n_leads + lead) * _WIDTH + tile,
                    (beat * n_leads + lead) * beats.shape[2] + start + tile,
                )
                values = load(beats, own) * (1 - fraction) + load(beats, own + 1) * fraction
                store(shapes, at, load(shapes, at) + (values - load(shapes, at)) * share)
