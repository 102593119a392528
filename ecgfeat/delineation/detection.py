"""QRS detection. A network reads each lead's slope, pools the leads, and gives a probability every 32 ms."""

import numpy as np

from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.credibility import POSSIBLE, is_beat
from ecgfeat.delineation.network import load_stack
from ecgfeat.dsp.medians import running_median
from ecgfeat.dsp.vectors import LANES, larger, load, smaller, spread, store
from ecgfeat.kernels import compiled

DETECTOR = "detector.npz"
FRAME = 8  # working samples per frame of the network
_REFRACTORY = 6  # frames
_SCALE_FRAMES = 64  # long enough to hold a beat at 30 bpm
_SCALE_SPAN = 7  # such stretches in the running median
_LEAST_SLOPE = 0.015  # mV in 16 ms: a smaller QRS is not scaled up further
_CENTRE_REACH = round(0.1 * RATE)
_AT_ONCE, _CONTEXT = 12_000, 1  # frames of all leads that stay in a fast cache; stretches that the networks see around


def detect(signal: np.ndarray) -> np.ndarray:
    """Centres of the QRS complexes in the working signal (leads, samples), in samples."""
    slopes, scale = scaled_slopes(signal)
    logits = _logits(slopes, scale)
    centres, probability = _peaks(0.5 + 0.5 * np.tanh(0.5 * logits))
    return _energy_centres(slopes, centres[is_beat(signal, centres, probability)])


def centre_on_qrs(signal: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The centres that `detect` would give for beats marked anywhere on their QRS."""
    slopes = scaled_slopes(signal)[0]
    return _energy_centres(slopes, _energy_centres(slopes, positions))


def scaled_slopes(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The network's input, (leads, frames, 4): slopes at 125 Hz over the lead's usual steepest slope nearby.

    Also that scale for each stretch of frames, 0 where the lead has no signal.
    """
    slopes, steepest = _slopes(signal)
    scale, is_usable = np.zeros_like(steepest), steepest > 0
    is_whole = is_usable.all(axis=1)
    for leads in [np.flatnonzero(is_whole), *np.flatnonzero(~is_whole & is_usable.any(axis=1))[:, None]]:
        if len(leads):
            at = leads[:, None], is_usable[leads[0]].nonzero()[0]
            known = steepest[at]
            # The floor keeps P waves and noise small during a long pause.
            floor = np.maximum(np.sort(known)[:, known.shape[1] // 2] / 4, _LEAST_SLOPE)
            scale[at] = np.maximum(running_median(known.T, _SCALE_SPAN), floor).T
    _compress(slopes, scale)
    return slopes.reshape(len(signal), -1, FRAME // 2), scale


def _slopes(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n_frames = -(-signal.shape[1] // FRAME)
    slopes = np.zeros((len(signal), n_frames * FRAME // 2), np.float32)
    steepest = np.zeros((len(signal), -(-n_frames // _SCALE_FRAMES)), np.float32)
    # Magnitudes order as their bits do, and integer maxima vectorise.
    _fill_slopes(signal, slopes, slopes.view(np.int32), steepest.view(np.int32))
    return slopes, steepest


@compiled
def _fill_slopes(signal: np.ndarray, slopes: np.ndarray, bits: np.ndarray, steepest: np.ndarray) -> None:
    n_leads, length = signal.shape
    stretch = _SCALE_FRAMES * FRAME // 2
    for lead in range(n_leads):
        row, out = signal[lead], slopes[lead, 1:]
        for i in range((length - 3) // 2):
            slope = row[2 * i + 4] - row[2 * i]
            out[i] = slope if slope == slope else np.float32(0)
        for index in range(steepest.shape[1]):
            piece, most = bits[lead, index * stretch : (index + 1) * stretch], np.int32(0)
            for i in range(len(piece)):
                most = larger(most, np.int32(piece[i] & 0x7FFFFFFF))
            steepest[lead, index] = most


@compiled
def _compress(slopes: np.ndarray, scale: np.ndarray) -> None:
    """Scale in place, and squeeze outliers softly so that an artefact cannot swamp the network."""
    stretch = _SCALE_FRAMES * FRAME // 2
    for lead in range(len(slopes)):
        for index in range(scale.shape[1]):
            piece, size = slopes[lead, index * stretch : (index + 1) * stretch], scale[lead, index]
            if size > 0:
                for i in range(len(piece)):
                    piece[i] = np.float32(4) * piece[i] / (size + abs(piece[i]))


def _logits(slopes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The trunk reads the maximum and the mean, side by side, of the leads that have signal."""
    count, logits = max(_AT_ONCE // (_SCALE_FRAMES * len(slopes)), 16), []
    for first in range(0, scale.shape[1], count):
        start, stop = max(first - _CONTEXT, 0), first + count + _CONTEXT
        per_lead = load_stack(DETECTOR, "lead")(slopes[:, start * _SCALE_FRAMES : stop * _SCALE_FRAMES])
        pooled = np.empty((1, per_lead.shape[1], 2 * LANES), np.float32)
        _pool(per_lead, scale[:, start:stop] > 0, pooled)
        own = load_stack(DETECTOR, "trunk")(pooled)[0, (first - start) * _SCALE_FRAMES :, 0]
        logits.append(own[: count * _SCALE_FRAMES].copy())
    return np.concatenate(logits)


@compiled
def _pool(per_lead: np.ndarray, has_signal: np.ndarray, pooled: np.ndarray) -> None:
    """Activations are never negative."""
    n_leads, n_frames, _ = per_lead.shape
    for frame in range(n_frames):
        most = total = spread(0, pooled)
        count = np.float32(0)
        for lead in range(n_leads):
            if has_signal[lead, np.uint64(frame) // np.uint64(_SCALE_FRAMES)]:
                values = load(per_lead, (lead * n_frames + frame) * LANES)
                most, total, count = larger(most, values), total + values, count + np.float32(1)
        store(pooled, 2 * frame * LANES, most)
        store(pooled, (2 * frame + 1) * LANES, total * (1 / larger(count, 1)))


def _peaks(probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Local maxima that could be beats, at their centres of mass in samples. Of two too close, the likelier stays."""
    centres, heights = np.empty((2, len(probability)))
    count = _find_peaks(probability, centres, heights)
    return centres[:count], heights[:count]


@compiled
def _find_peaks(probability: np.ndarray, centres: np.ndarray, heights: np.ndarray) -> int:
    count = 0
    for frame in range(len(probability)):
        height = probability[frame]
        if height < POSSIBLE:
            continue
        mass = moment = 0.0
        is_highest = True
        for other in range(larger(frame - 2, 0), smaller(frame + 3, len(probability))):
            is_highest &= probability[other] <= height
            mass += probability[other]
            moment += probability[other] * other
        if not is_highest:
            continue
        centre = (moment / mass + 0.5) * FRAME
        if count and centre - centres[count - 1] < _REFRACTORY * FRAME:
            if heights[count - 1] >= height:
                continue
            count -= 1
        centres[count], heights[count] = centre, height
        count += 1
    return count


def _energy_centres(slopes: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Move each centre to the centre of the slope energy around it, which like beats share."""
    rows = slopes.reshape(len(slopes), -1)
    energy = np.einsum("lt,lt->t", rows, rows)
    at = (centres.astype(int) // 2)[:, None] + np.arange(-_CENTRE_REACH // 2, _CENTRE_REACH // 2 + 2)
    offsets = 2 * at - centres[:, None]
    weights = np.maximum(1 - (offsets / _CENTRE_REACH) ** 2, 0) * energy.take(at, mode="clip")
    weights *= (at >= 0) & (at < len(energy))
    return centres + np.vecdot(weights, offsets) / (weights.sum(axis=1) + 1e-300)
