"""Frequency responses. All are real, so the filters have zero phase."""

import numpy as np

ORDER = 4
TRANSITION = 0.1
"""The share of the lower Nyquist frequency over which the anti-aliasing filter closes."""
_TAIL_ENERGY = 1e-8


def butterworth(frequencies: np.ndarray, band: tuple[float, float], sfreq: float) -> np.ndarray:
    """The gain of a digital Butterworth band-pass of order 4, run forward and backward."""
    warped = np.tan(np.pi * frequencies / sfreq)
    low, high = np.tan(np.pi * np.array(band) / sfreq)
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * ORDER))


def anti_alias(frequencies: np.ndarray, nyquist: float) -> np.ndarray:
    """A raised cosine that is flat to 90 % of ``nyquist`` and zero from there on."""
    closed = np.clip((frequencies / nyquist - 1) / TRANSITION + 1, 0, 1)
    return (1 + np.cos(np.pi * closed)) / 2


def gain(
    frequencies: np.ndarray, band: tuple[float, float] | None, native: float, sfreq: float
) -> np.ndarray:
    """The band-pass at the native rate and, if the rate changes, the anti-aliasing filter."""
    total = butterworth(frequencies, band, native) if band else np.ones_like(frequencies)
    return total if native == sfreq else total * anti_alias(frequencies, min(native, sfreq) / 2)


def ringing(band: tuple[float, float] | None, native: float, sfreq: float) -> int:
    """Native samples after which all but 1e-8 of the impulse response's energy has passed."""
    narrowest = TRANSITION * min(native, sfreq) / 2
    if band:
        narrowest = min(narrowest, band[0], band[1] - band[0], native / 2 - band[1])
    n = 2 ** int(np.ceil(np.log2(min(40 * native / narrowest, 2**24))))
    impulse = np.fft.irfft(gain(np.fft.rfftfreq(n, 1 / native), band, native, sfreq))[: n // 2]
    remaining = np.cumsum(impulse[::-1] ** 2)
    return int(np.count_nonzero(remaining > _TAIL_ENERGY * remaining[-1]))
