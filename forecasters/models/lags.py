"""Windows of the latest readings, newest first, and linear forecasts from them."""

from forecasters.jit import Floats, kernel

# Extrapolation can run away, so it is held below this multiple of the highest count ever seen.
HEADROOM = 2.0


def intervals(minutes: float, interval_s: int, least: int = 1) -> int:
    """The whole number of intervals nearest to a length of time."""
    return max(least, round(minutes * 60 / interval_s))


@kernel
def push(window: Floats, value: float) -> None:
    for j in range(len(window) - 1, 0, -1):
        window[j] = window[j - 1]
    window[0] = value


@kernel
def remember(window: Floats, held: int, value: float, gap: int) -> int:
    """Add a value to a window that holds `held`, and return how many it then holds.

    A straight line bridges a gap shorter than the window. After a longer one the window starts
    again, padded with the new value.
    """
    if held == 0 or gap >= len(window):
        for j in range(len(window)):
            window[j] = value
        return 1
    for left in range(gap + 1, 1, -1):
        push(window, window[0] + (value - window[0]) / left)
    push(window, value)
    return min(held + gap + 1, len(window))


@kernel
def dot(a: Floats, b: Floats) -> float:
    """Over the length of `a`."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def feed_back(taps: Floats, window: Floats, peak: float, forecast: Floats) -> None:
    """Add taps · window to each lead in turn, and treat the sum as the next reading."""
    for k in range(len(forecast)):
        value = forecast[k]
        for j in range(k, len(window)):
            value += taps[j] * window[j - k]
        for j in range(min(k, len(window))):
            value += taps[j] * forecast[k - 1 - j]
        forecast[k] = min(max(value, 0.0), HEADROOM * peak)
