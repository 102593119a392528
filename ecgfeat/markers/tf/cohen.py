"""Time-frequency (cross-)spectra of Cohen's class: the Wigner-Ville distribution under an elliptical kernel."""

from dataclasses import dataclass
from functools import lru_cache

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

    @property
    def lags(self) -> np.ndarray:
        """Those within the kernel's reach, in seconds."""
        reach = int(_REACH * _WIDTH / self.frequency_resolution * self.fs / 2)
        return 2 * np.arange(-reach, reach + 1) / self.fs

    def spectrum(self, x: np.ndarray, y: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Cross-spectral density of two analytic signals, (samples, frequencies), in power of their real parts per Hz.

        It repeats in frequency every fs/2. The signals count as zero outside their span. It is real if `x is y`.
        """
        size = self._padded(len(x))
        lags, weights = self.lags, _ambiguity_plane(self, size)
        # Single precision is ample, and twice as fast.
        ahead, behind = (_shifted(z, len(lags) // 2) for z in (x, y.conj()))
        # Of one signal, a negative lag's terms are the conjugates of the positive one's.
        used = slice(len(lags) // 2 if x is y else 0, None)
        products = np.zeros((len(lags[used]), size), "c8")
        np.multiply(ahead[used], behind[::-1][used], out=products[:, : len(x)])
        ambiguity = fft.fft(products, overwrite_x=True)
        ambiguity *= weights[used]
        waves = _waves(self, tuple(frequencies.tolist()), x is y)
        spectrum = fft.ifft(waves @ ambiguity, overwrite_x=True)[:, : len(x)].T
        return spectrum.real.astype(float) if x is y else spectrum.astype(complex)

    def smooth(self, series: np.ndarray) -> np.ndarray:
        """The smoothing in time alone. Of |x|²/2, it is the integral of x's spectrum over all frequencies."""
        size = self._padded(len(series))
        return fft.irfft(fft.rfft(series, size) * _smoother(self, size), size)[: len(series)]

    def _weights(self, lag: np.ndarray | float, doppler: np.ndarray) -> np.ndarray:
        radius = np.hypot(lag * self.frequency_resolution, doppler * self.time_resolution) / _WIDTH
        return np.exp(-np.pi * radius ** (4 * _ROLL_OFF))

    def _padded(self, n_samples: int) -> int:
        # The kernel has long tails in time, which must not wrap round.
        return fft.next_fast_len(n_samples + int(25 * self.time_resolution * self.fs), real=True)


@lru_cache(maxsize=8)
def _smoother(kernel: Kernel, size: int) -> np.ndarray:
    return kernel._weights(0.0, fft.rfftfreq(size, 1 / kernel.fs))


@lru_cache(maxsize=8)
def _waves(kernel: Kernel, frequencies: tuple[float, ...], is_one_sided: bool) -> np.ndarray:
    """The matrix from lags to frequencies."""
    lags = kernel.lags
    lags = lags[lags >= 0] if is_one_sided else lags
    shares = np.where(lags > 0, 1 + is_one_sided, 1) / kernel.fs
    return (np.exp(-2j * np.pi * np.outer(frequencies, lags)) * shares).astype("c8")


@lru_cache(maxsize=4)
def _ambiguity_plane(kernel: Kernel, size: int) -> np.ndarray:
    """The kernel's weight at each lag and Fourier bin, and zero beyond its reach."""
    doppler = fft.fftfreq(size, 1 / kernel.fs)
    is_reached = np.abs(doppler) <= _REACH * _WIDTH / kernel.time_resolution
    return (kernel._weights(kernel.lags[:, None], doppler) * is_reached).astype("c8")


def _shifted(z: np.ndarray, reach: int) -> np.ndarray:
    """A row for each shift from −`reach` to `reach` samples."""
    margin = np.zeros(reach, "c8")
    return sliding_window_view(np.concatenate([margin, z, margin], dtype="c8"), len(z))
