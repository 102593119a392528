"""Teach the trained detector wide and fast rhythms and single leads: `python -m experiments.training.detector_tuning`.

`--folds` also makes one detector for each third of the cudb and svdb records, tuned without them, which
`experiments.benchmarks.delineation_accuracy --left-out` scores on them.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import nn

from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.detection import centre_on_qrs
from ecgfeat.delineation.network import WEIGHTS, load_stack
from experiments.benchmarks.annotated import (
    DETECTOR_LEFT_OUT,
    TUNING_FOLDS,
    detector_without,
    fold_of,
    records,
    reference_beats,
)
from experiments.training import corpus, detector, stack, synthetic
from experiments.training.corpus import Example, log_uniform
from experiments.training.detector import LENGTH

_SHARES = {
    "mitdb": 0.27,
    "svdb": 0.1,
    "qtdb": 0.08,
    "ludb": 0.1,
    "simulated": 0.1,
    "cudb": 0.17,
    "wide": 0.13,
    "fibrillation": 0.02,
    "noise": 0.03,
}
_IN_MOTION = 0.22  # share of the ordinary ECGs that get heavy electrode motion
_BATCH = 16
_UNMARKED = 2.5 * RATE  # cudb leaves some stretches without marks
_PERIODIC = 0.6  # autocorrelation above which fibrillation could as well be tachycardia

Batch = tuple[np.ndarray, ...]


def _cudb() -> tuple[list[Example], list[Example]]:
    """The records with their beats, and with their fibrillation as stretches without any."""
    with_beats, without = [], []
    for example in corpus.beat_examples("cudb"):
        signal, beats = example.signal, centre_on_qrs(example.signal, example.beats)
        following = np.searchsorted(beats, np.arange(signal.shape[1]))
        is_marked = np.diff(beats, prepend=0, append=np.inf)[following] < _UNMARKED
        with_beats.append(replace(example, beats=beats, known=example.known & is_marked))
        in_episode = ~example.known | (following == len(beats))
        is_chaotic = ndimage.minimum_filter1d(in_episode, 4 * RATE) & (_periodicity(signal[0]) < _PERIODIC)
        if is_chaotic.sum() > LENGTH:
            without.append(replace(example, beats=beats, known=is_chaotic))
    return with_beats, without


def _periodicity(lead: np.ndarray) -> np.ndarray:
    """Per sample, how well the slope in the three seconds around it repeats after 0.16 to 1.6 s."""
    slope = np.gradient(lead[::2])
    power = ndimage.uniform_filter1d(slope**2, 3 * RATE // 2) + 1e-9
    best = np.zeros(len(slope))
    for lag in range(20, 200):
        shared = ndimage.uniform_filter1d(slope * np.roll(slope, lag), 3 * RATE // 2)
        best = np.maximum(best, shared / np.sqrt(power * np.roll(power, lag)))
    return np.repeat(best, 2)[: len(lead)]


def _ventricular(examples: list[Example], database: str) -> list[tuple[Example, np.ndarray]]:
    """Each record's ventricular beats that no other beat follows closely."""
    symbols = {record.name: reference_beats(record)[1] for record in records(database)}
    pairs = [(e, e.beats[(symbols[e.name] == "V") & (np.diff(e.beats, append=0) > 0.7 * RATE)]) for e in examples]
    return [(example, centre_on_qrs(example.signal, beats)) for example, beats in pairs if len(beats) > 4]


def _wide_rhythm(rng: np.random.Generator, example: Example, beats: np.ndarray) -> Example:
    """One ventricular beat, widened and repeated: a tachycardia, or a slow rhythm."""
    rr = RATE * (log_uniform(rng, 0.24, 0.55) if rng.random() < 0.75 else log_uniform(rng, 0.55, 1.6))
    width = log_uniform(rng, 0.9, 1.7) * min(rr / (0.4 * RATE), 1) ** 0.5
    t_end = max(min(rr * rng.uniform(0.7, 1), 120 * width), 20 * width + 18)
    times = np.arange(-60, 260)
    source = np.interp(times, [-30 * width, 20 * width, t_end], [-30, 20, 115])
    shape = corpus.sample_at(example.signal, rng.choice(beats) + source)
    shape = shape - shape[:, :1] - (shape[:, -1:] - shape[:, :1]) * (source + 30) / 145
    shape *= 1 + (log_uniform(rng, 0.7, 1.8) - 1) * np.clip((source - 15) / 15, 0, 1)
    count = int(3 * LENGTH / rr)
    centres = (60 + np.cumsum(rr * np.exp(rng.choice([0.005, 0.02, 0.06]) * rng.normal(size=count)))).round()
    gains = np.exp(rng.uniform(0, 0.2) * rng.normal(size=count))
    signal = np.zeros((len(shape), int(centres[-1]) + 260), np.float32)
    for centre, gain in zip(centres.astype(int), gains, strict=True):
        signal[:, centre - 60 : centre + 260] += gain * shape
    return Example("simulated", signal, centres, np.ones(signal.shape[1], bool))


class Batches:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        cudb, fibrillation = _cudb()
        mitdb = [example for example in corpus.beat_examples("mitdb") if example.name not in DETECTOR_LEFT_OUT]
        sources = {
            "mitdb": mitdb + corpus.beat_examples("stdb"),
            "svdb": corpus.beat_examples("svdb"),
            "qtdb": corpus.wave_examples("qtdb"),
            "ludb": corpus.wave_examples("ludb"),
            "simulated": [synthetic.simulate(rng)[0] for _ in range(400)],
            "cudb": cudb,
        }
        self.sources: dict[str, list[tuple[Example, Any]]] = {
            kind: [(e, detector.centres_of(e)) for e in examples] for kind, examples in sources.items()
        }
        self.sources["wide"] = _ventricular(mitdb, "mitdb") + _ventricular(sources["svdb"], "svdb")
        self.sources["fibrillation"] = [(e, [np.flatnonzero(e.known)] * 2) for e in fibrillation]
        self.folds = {e.name: fold_of(e.name, TUNING_FOLDS) for e in cudb + sources["svdb"]}

    def draw(self) -> Batch:
        """Inputs, targets, the frames that count, and each item's fold or -1."""
        n_leads = self.rng.choice([1, 2, 3, 6], p=[0.48, 0.4, 0.1, 0.02])
        slopes, *rest = (np.array(part) for part in zip(*(self._item(n_leads) for _ in range(_BATCH)), strict=True))
        return slopes.astype(np.float16), *rest

    def _item(self, n_leads: int) -> tuple[Any, ...]:
        rng = self.rng
        kind = rng.choice(list(_SHARES), p=list(_SHARES.values()))
        if kind == "noise":
            signal = detector.no_ecg(rng, n_leads)
            return *detector.framed(signal, np.full(LENGTH, np.inf), np.ones(LENGTH, bool)), -1
        example, centres = self.sources[kind][rng.integers(len(self.sources[kind]))]
        fold = self.folds.get(example.name, -1)
        if kind == "wide":
            example, centre = _wide_rhythm(rng, example, centres), LENGTH
        else:
            centre = rng.choice(centres[rng.integers(2)])
        if kind == "cudb":  # as with simulated ECGs, only the speed is varied: these rhythms are fast enough
            example = replace(example, name="simulated")
        signal, distance, known = detector.segment(rng, example, centre, n_leads)
        is_rare = kind in ("cudb", "wide", "fibrillation")
        if not is_rare and rng.random() < _IN_MOTION:
            size = np.ptp(signal.reshape(n_leads, 5, -1), axis=2).mean(axis=1, keepdims=True)
            signal = signal + size * rng.uniform(0.15, 0.6) * corpus.noise(rng, "em", n_leads, LENGTH)
        elif rng.random() < (0.4 if is_rare else 0.8):
            signal = detector.spoil(rng, signal)
        return *detector.framed(signal, distance, known), fold


def _untuned(file: Path) -> detector.Detector:
    """The stored weights have batch norm folded in, so the norms start as identities and keep their statistics."""
    model = detector.Detector().eval()
    for name in ("lead", "trunk"):
        for layer, stored in zip(getattr(model, name), load_stack(str(file.resolve()), name).layers, strict=True):
            outputs = layer.convolution.out_channels
            layer.convolution.weight.data = torch.tensor(stored.weights.transpose(2, 1, 0)[:outputs]).contiguous()
            layer.convolution.bias.data = torch.tensor(stored.bias[:outputs])
    return model


def _tune(start: Path, batches: list[Batch], left_out: int | None, steps: int) -> dict[str, Any]:
    model, turns = _untuned(start), iter(range(steps))

    def batch_loss() -> torch.Tensor:
        slopes, is_beat, counted, folds = batches[next(turns) % len(batches)]
        parts = (slopes, is_beat, counted & (folds != left_out)[:, None])
        inputs, targets, weights = (torch.from_numpy(part).float() for part in parts)
        return 10 * nn.functional.binary_cross_entropy_with_logits(model(inputs), targets, weights)

    stack.train(model, batch_loss, steps, rate=3e-3, decay=0.01, verbose=False)
    return stack.export("lead", model.lead) | stack.export("trunk", model.trunk)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=3000)
    parser.add_argument("--steps", type=int, default=4500)
    parser.add_argument("--start", type=Path, default=detector.UNTUNED)
    parser.add_argument("--output", type=Path, default=WEIGHTS / "detector.npz")
    parser.add_argument("--folds", action="store_true")
    options = parser.parse_args()
    source = Batches(np.random.default_rng(0))
    batches = [source.draw() for _ in range(options.batches)]
    np.savez_compressed(options.output, **_tune(options.start, batches, None, options.steps))
    for fold in range(TUNING_FOLDS if options.folds else 0):
        np.savez_compressed(detector_without(fold), **_tune(options.start, batches, fold, options.steps))


if __name__ == "__main__":
    main()
