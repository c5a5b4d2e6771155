"""Zhou's filters as a reader of the paper would write them, with filterpy and PyWavelets.

They share no code with `forecasters`. They are for series without gaps, at 10 minutes.
"""

import numpy as np
import pywt
from filterpy.kalman import KalmanFilter

LAGS, WINDOW = 8, 16
DAY, FOUR_WEEKS = 144, 4032  # readings that R and the high-level Q are averaged over


def approximation(window, wavelet="db4"):
    """The last eight flows of a window without their finest details, newest first."""
    coarse, _ = pywt.dwt(window, wavelet)
    return pywt.idwt(coarse, None, wavelet)[: -LAGS - 1 : -1]


def weights_filter(q):
    low = KalmanFilter(dim_x=LAGS, dim_z=1)
    low.x, low.P, low.Q = np.full(LAGS, 1 / LAGS), np.eye(LAGS) * 1e-2, np.eye(LAGS) * q
    return low


def low_level(counts, inputs=approximation, window=WINDOW, q=1e-6, r_share=0.5):
    """Yield each time that has a full window, with the weights after its reading."""
    low, step_variance = weights_filter(q), 0.0
    for t, count in enumerate(counts):
        low.predict()
        if t >= window:
            step_variance += ((count - counts[t - 1]) ** 2 - step_variance) / min(
                t - window + 1, DAY
            )
            low.update(count, R=r_share * step_variance, H=inputs(counts[t - window : t])[None])
        if t >= window - 1:
            yield t, low.x


def hkf2(counts, leads):
    """Forecasts as [time, lead - 1], with the default settings but for a fixed low-level Q."""
    forecasts = np.repeat(counts[:, None], leads, axis=1)
    h, q, gain, peak = np.ones(2), np.zeros((2, 2)), 0.0, 0.0
    kf = None
    for t, weights in low_level(counts, r_share=0):
        if t > WINDOW:
            errors = np.array([counts[t - 1] - counts[t], counts[t] - kf])
            q += (np.outer(errors, errors) - q) / min(t - WINDOW, FOUR_WEEKS)
            gain = min(max((q @ h)[1] / (h @ q @ h), 0.0), 1.0)
        window = counts[t - WINDOW + 1 : t + 1]
        peak = max(peak, window.max())
        for k in range(leads):
            low = approximation(window) @ weights
            kf = kf if k else low
            forecasts[t, k] = min(max(low + gain * (window[-1] - low), 0.0), 2 * peak)
            window = np.append(window[1:], forecasts[t, k])
    return forecasts
