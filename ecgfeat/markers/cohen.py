"""Time-frequency (cross-)spectra of Cohen's class: the Wigner-Ville distribution under an elliptical kernel."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

_ROLL_OFF = 0.3  # λ
_WIDTH = 1.0012  # full width at half maximum of the Fourier transform of exp(−π|u|^4λ)
_REACH = 2.5  # in units of τ0 or ν0: the kernel is below 1e-4 beyond


@dataclass(frozen=True)
class Kernel:
    """Φ(τ, ν) = exp{−π[(ν/ν0)² + (τ/τ0)²]^(2λ)}, for series sampled at `fs`.

    The resolutions (s and Hz) are the full widths at half maximum of the response to an impulse and a sinusoid.
    """

    fs: float
    time_resolution: float
    frequency_resolution: float

    def spectrum(self, x: np.ndarray, y: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Cross-spectral density of two analytic signals, (samples, frequencies), in power of their real parts per Hz.

        It repeats in frequency every fs/2. The signals count as zero outside their span.
        """
        reach = int(_REACH * _WIDTH / self.frequency_resolution * self.fs / 2)
        lags = 2 * np.arange(-reach, reach + 1) / self.fs
        ahead, behind = (sliding_window_view(np.pad(z, reach), len(x)) for z in (x, y.conj()))
        size = self._padded(len(x))
        doppler = fft.fftfreq(size, 1 / self.fs)
        kept = np.abs(doppler) <= _REACH * _WIDTH / self.time_resolution
        ambiguity = fft.fft(ahead * behind[::-1], size)[:, kept] * self._weights(lags[:, None], doppler[kept])
        transform = np.zeros((len(frequencies), size), complex)
        transform[:, kept] = np.exp(-2j * np.pi * np.outer(frequencies, lags)) @ ambiguity
        return fft.ifft(transform)[:, : len(x)].T / self.fs

    def smooth(self, series: np.ndarray) -> np.ndarray:
        """The smoothing in time alone. Of |x|²/2, it is the integral of x's spectrum over all frequencies."""
        size = self._padded(len(series))
        weights = self._weights(0.0, fft.rfftfreq(size, 1 / self.fs))
        return fft.irfft(fft.rfft(series, size) * weights, size)[: len(series)]

    def _weights(self, lag: np.ndarray | float, doppler: np.ndarray) -> np.ndarray:
        radius = np.hypot(lag * self.frequency_resolution, doppler * self.time_resolution) / _WIDTH
        return np.exp(-np.pi * radius ** (4 * _ROLL_OFF))

    def _padded(self, n_samples: int) -> int:
        # The kernel has long tails in time, which must not wrap round.
        return fft.next_fast_len(n_samples + int(25 * self.time_resolution * self.fs))
