"""The least squares behind the matched T vector, for many runs of beats at once. Axis 0 is always the run."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from ecgfeat.dsp.medians import median_of_known
from ecgfeat.dsp.vectors import LANES, load, smaller, spread, store
from ecgfeat.kernels import compiled

_ODD_BEAT = 9.0  # squared distance from the median beat, over the usual one
_ROUNDING = 1e-12  # of a squared size
_ROUNDS = 5
_FASTEST_SHRINKING = 0.1  # of a prior variance per round; correlated terms must not all vanish at once
_WIDEST_PRIOR = 100.0  # variance, over its first guess
_LEAST_NOISE = 1e-4  # of the template's size: the model is no more exact than this
_SHARED_NOISE = 10.0  # weight of the run's noise level in a beat's own, in degrees of freedom
_POOL = np.array([[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]])  # one noise level along the T wave, one across it


def _maps() -> tuple[np.ndarray, np.ndarray]:
    """A basis for A, with axis 0 along the T wave, and a first guess at each coefficient's SD."""
    e = np.eye(9).reshape(3, 3, 3, 3)
    free = [e[1, 0] - e[0, 1], e[2, 0] - e[0, 2], np.eye(3)]
    roll = [e[2, 1] - e[1, 2]]
    strains = [e[1, 0] + e[0, 1], e[2, 0] + e[0, 2], e[2, 1] + e[1, 2], e[1, 1] - e[2, 2], e[1, 1] + e[2, 2]]
    return np.array(free + roll + strains), np.array([10.0] * 3 + [0.03] + [0.01] * 5)


_N_FREE = 3  # two turns and the gain are never shrunk
_MAPS, _MAP_SD = _maps()
_PRIOR_SD = np.append(_MAP_SD, [0.003, 0.02])  # then a shift in seconds and a stretch
_N_TERMS = len(_PRIOR_SD)
_TERMS = np.arange(_N_TERMS)


@lru_cache(maxsize=64)
def _wiggles(n_points: int) -> np.ndarray:
    """Orthonormal rows of rising frequency, blind to straight lines. Wander and muscle noise are nearly
    uncorrelated between them, so one variance per row describes the noise."""
    curvature = np.diff(np.eye(n_points), 2, axis=0)
    return np.linalg.svd(curvature, full_matrices=False)[2][::-1].copy()


@lru_cache(maxsize=64)
def _slopes(n_points: int) -> np.ndarray:
    """The matrix from evenly spaced values to their spline's slopes, per point."""
    points = np.arange(n_points)
    return CubicSpline(points, np.eye(n_points))(points, 1)


def fit_turns(
    waves: np.ndarray, is_used: np.ndarray, offsets: np.ndarray, mean_vectors: np.ndarray, wanted: slice
) -> tuple[np.ndarray, np.ndarray]:
    """The vector of each of the `wanted` beats, and the variance of its direction per axis in degrees².

    `waves` is float32 (runs, beats, 3, points), finite even where not `is_used`, at `offsets` in seconds.
    """
    n_runs, n_beats, _, n_points = waves.shape
    wiggles = _wiggles(n_points)
    spectra = (waves.reshape(-1, n_points) @ wiggles.T.astype(np.float32)).reshape(n_runs, n_beats, -1)
    is_typical = _typical(spectra, is_used)
    shares = (is_typical / is_typical.sum(axis=1, keepdims=True))[:, None].astype(np.float32)
    wave = (shares @ waves.reshape(n_runs, n_beats, -1)).reshape(n_runs, 3, n_points).mT.astype(float)
    bent = wiggles @ wave
    frame = np.linalg.eigh(bent.mT @ bent)[1].mT[:, ::-1].copy()  # a row per axis, the first along the T wave
    wave = frame @ wave.mT
    template = wave @ wiggles.T
    slope = wave @ _slopes(n_points).T / (offsets[1] - offsets[0])
    timing = np.stack([slope, slope * (offsets - offsets.mean())], axis=1) @ wiggles.T
    design = np.concatenate([_MAPS @ template[:, None], timing], axis=1).reshape(n_runs, _N_TERMS, -1)
    changes = frame[:, None].astype(np.float32) @ spectra.reshape(n_runs, n_beats, 3, -1)
    changes -= template[:, None].astype(np.float32)
    changes = changes.reshape(spectra.shape)
    own = changes[:, wanted].astype(float)
    changes[~is_typical] = 0

    least_noise = _LEAST_NOISE * np.linalg.norm(template, axis=(1, 2))
    solver, noise, freedom = _weighted_solver(design, changes, is_typical.sum(axis=1), least_noise)
    reference = shares.astype(float) @ mean_vectors @ frame.mT
    to_vector = np.einsum("mij,rj->rim", _MAPS, reference[:, 0]) @ solver[:, : len(_MAPS)]
    vectors = reference + own @ to_vector.mT

    squares = np.sum(reference**2, axis=2, keepdims=True)
    across = np.sum((to_vector - reference.mT @ (reference @ to_vector) / squares) ** 2, axis=1) * noise
    # A beat's own noise level is read from its residual, at the frequencies that matter to the vector.
    relevance = np.sqrt(across / across.max(axis=1, keepdims=True))
    misfit = ((own - own @ solver.mT.copy() @ design) ** 2 @ (relevance / noise)[..., None])[..., 0]
    level = (misfit + _SHARED_NOISE / 2) / (np.sum(freedom * relevance, axis=1, keepdims=True) + _SHARED_NOISE / 2)
    return vectors @ frame, np.degrees(1) ** 2 * level * across.sum(axis=1, keepdims=True) / (2 * squares[:, 0])


def _typical(spectra: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Mask of the beats that may shape the template: artefacts and mislabelled beats must not."""
    is_typical = is_used
    for _ in range(2):
        centre = (is_typical / is_typical.sum(axis=1, keepdims=True))[:, None].astype(np.float32) @ spectra
        apart = spectra - centre
        distances = np.maximum(np.vecdot(apart, apart), _ROUNDING * np.vecdot(centre, centre))
        distances[~is_used] = np.nan
        is_typical = distances <= _ODD_BEAT * median_of_known(distances)[:, None]
    return is_typical


def _weighted_solver(
    design: np.ndarray, changes: np.ndarray, count: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix from a beat's change to its coefficients; the noise variances; and 1 − leverage of each value.

    The noise variances, one per frequency along the T wave and one across it, come from the residuals of the fit
    that they weight, so the two are found in turns. So are the variances of the minor terms (empirical Bayes): a term
    that does not vary in this recording is then held at zero and costs no precision. All but `count` of a run's
    `changes` are zero.
    """
    n_runs, count = len(design), count[:, None]
    squares, single = np.einsum("rbv,rbv->rv", changes, changes).astype(float), design.astype(np.float32)
    freedom, prior = np.ones_like(squares), np.tile(_PRIOR_SD**2, (n_runs, 1))
    transposed = design.mT.copy()  # small products are slow unless contiguous
    for remaining in reversed(range(_ROUNDS)):
        power, shares = (_POOL @ values.reshape(n_runs, 3, -1) for values in (squares, freedom))
        noise = (power / shares).reshape(n_runs, -1) / np.maximum(count - 1, 1) + least[:, None] ** 2
        weighted = design * (1 / noise[:, None])
        covariance = weighted @ transposed
        covariance[:, _TERMS, _TERMS] += 1 / prior
        _invert(covariance)
        solver = covariance @ weighted
        freedom = np.maximum(1 - np.einsum("rmv,rmv->rv", design, solver), 0.05)
        if not remaining:
            break
        coefficients = changes @ solver.mT.astype(np.float32, order="C")
        squares = np.empty(squares.shape, np.float32)
        _residual_squares(changes, coefficients, single, squares)
        resolved = np.clip(1 - covariance[:, _TERMS, _TERMS] / prior, 1e-6, 1)
        variances = np.einsum("rbm,rbm->rm", coefficients, coefficients) / count
        likeliest = variances / resolved**2 - prior * (1 - resolved) / resolved
        bounded = np.clip(likeliest, _FASTEST_SHRINKING * prior, _WIDEST_PRIOR * _PRIOR_SD**2)
        prior[:, _N_FREE:] = bounded[:, _N_FREE:]
    return solver, noise, freedom


@compiled
def _invert(matrices: np.ndarray) -> None:
    """In place, by Gauss-Jordan, for positive definite matrices. At this size LAPACK's overhead exceeds its work."""
    for matrix in range(len(matrices)):
        for pivot in range(_N_TERMS):
            scale, matrices[matrix, pivot, pivot] = 1 / matrices[matrix, pivot, pivot], 1
            for column in range(_N_TERMS):
                matrices[matrix, pivot, column] *= scale
            for row in range(_N_TERMS):
                if row != pivot:
                    factor, matrices[matrix, row, pivot] = matrices[matrix, row, pivot], 0
                    for column in range(_N_TERMS):
                        matrices[matrix, row, column] -= factor * matrices[matrix, pivot, column]


@compiled
def _residual_squares(changes: np.ndarray, coefficients: np.ndarray, design: np.ndarray, squares: np.ndarray) -> None:
    """(changes − coefficients @ design)², summed over each run's beats."""
    n_runs, n_beats, n_values = changes.shape
    for run in range(n_runs):
        for tile in range(0, n_values, LANES):
            first, total = smaller(tile, n_values - LANES), spread(0, changes)  # the last overlaps
            for beat in range(n_beats):
                residuals = load(changes, (run * n_beats + beat) * n_values + first)
                for term in range(_N_TERMS):
                    residuals -= (
                        load(design, (run * _N_TERMS + term) * n_values + first) * coefficients[run, beat, term]
                    )
                total += residuals * residuals
            store(squares, run * n_values + first, total)
