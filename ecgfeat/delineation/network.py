"""Inference for the small convolutional networks, whose weights `experiments/training` makes.

Their layers are too narrow for BLAS.
"""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgfeat.dsp.vector_loops import TILE, convolve_tile
from ecgfeat.dsp.vectors import LANES, smaller
from ecgfeat.kernels import compiled

WEIGHTS = Path(__file__).with_name("weights")
_PIECE = 16 * 12  # frames that stay in the fastest cache; whole tiles


class Layer(NamedTuple):
    """A centred convolution over zero-padded frames; `weights` has shape (taps, inputs, outputs).

    The number of outputs is a multiple of `LANES`.
    """

    weights: np.ndarray
    bias: np.ndarray
    dilation: int
    rectify: bool
    residual: bool


class Stack:
    """Layers, of which none after the first has more outputs than inputs, packed for the kernel."""

    def __init__(self, layers: Iterable[Layer]) -> None:
        self.layers = tuple(layers)
        parts: list[np.ndarray] = []
        layouts, width = [], self.layers[0].weights.shape[1]
        for weights, bias, dilation, rectify, residual in self.layers:
            taps, n_in, n_out = weights.shape
            is_wider = bool(parts) and n_out > n_in
            if n_in != width or n_out % LANES or is_wider or (residual and n_in != n_out):  # the kernel checks nothing
                raise ValueError(f"weights of shape {weights.shape} do not fit frames of {width} channels")
            layouts.append((taps, n_in, n_out, dilation, rectify, residual, sum(part.size for part in parts)))
            parts, width = [*parts, bias, weights.ravel()], n_out
        self._parameters, self._layouts = np.concatenate(parts, dtype=np.float32), np.array(layouts, np.int64)
        self._widths = layouts[0][1], layouts[0][2], width
        self._piece_size = max((_PIECE + taps // 2 * 2 * dilation) * n_in for taps, n_in, _, dilation, *_ in layouts)

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """Apply the layers to `frames` of shape (batch, time, channels)."""
        (count, length, width), (n_in, widest, n_out) = frames.shape, self._widths
        if width != n_in:
            raise ValueError(f"the network reads {n_in} channels; got {width}")
        piece, out = np.empty(self._piece_size, np.float32), np.empty(count * length * widest, np.float32)
        flat = np.ascontiguousarray(frames, np.float32).reshape(-1)
        _convolve(flat, count, length, self._parameters, self._layouts, piece, out)
        return out[: count * length * n_out].reshape(count, length, n_out)


@cache
def load_stack(file: str, name: str) -> Stack:
    """The layers stored as `name` in one of the weight files."""
    with np.load(WEIGHTS / file) as stored:
        return Stack(
            Layer(stored[f"{name}.{index}.weights"], stored[f"{name}.{index}.bias"], int(dilation), *map(bool, flags))
            for index, (dilation, *flags) in enumerate(stored[f"{name}.layout"])
        )


@compiled
def _convolve(
    frames: np.ndarray,
    count: int,
    length: int,
    parameters: np.ndarray,
    layouts: np.ndarray,
    piece: np.ndarray,
    out: np.ndarray,
) -> None:
    """Later layers work in place: a piece is copied, with its margins, before it is overwritten."""
    for depth in range(len(layouts)):
        own, source = layouts[depth], out if depth else frames
        layout, n_in, n_out = (own[0], own[1], own[2], own[3], own[4], own[5], own[6]), own[1], own[2]
        margin = own[0] // 2 * own[3] * n_in
        for item in range(count):
            for start in range(0, length, _PIECE):
                left, at = length - start, (item * length + start) * n_in
                size = smaller(_PIECE, left)
                for i in range(np.uint64(margin)):  # unsigned indices let a loop use vector instructions
                    piece[i] = piece[np.uint64(_PIECE * n_in) + i] if start else 0
                known = smaller(left * n_in, _PIECE * n_in + margin)
                for i in range(np.uint64(known)):
                    piece[np.uint64(margin) + i] = source[np.uint64(at) + i]
                for i in range(np.uint64(margin + known), np.uint64(smaller(size + TILE, _PIECE) * n_in + 2 * margin)):
                    piece[i] = 0
                for tile in range(0, size, TILE):
                    first = (item * length + start + tile) * n_out
                    convolve_tile(piece, tile * n_in, parameters, layout, out, first, size - tile)
