"""The Kalman filter's update by one observation, for every model that has such a filter."""

from forecasters.jit import Array, kernel

_NO_INFORMATION = 1e-30


@kernel
def update(x: Array, p: Array, h: Array, error: float, r: float, k: Array) -> float:
    """Correct the state `x` and its covariance `p` in place, and return H P⁻ Hᵀ.

    `error` is the observation less H x⁻, and `r` its variance R. The gain is left in `k`. An H of
    zero says nothing of the state: then nothing changes, and the result is 0.
    """
    n = len(x)
    for i in range(n):
        k[i] = 0
    for j in range(n):  # P⁻Hᵀ, by rows: P is symmetric, and the CPU does a row at a time
        h_j = h[j]
        for i in range(n):
            k[i] += p[j, i] * h_j
    hph = 0.0
    for i in range(n):
        hph += h[i] * k[i]
    if hph <= _NO_INFORMATION:
        return 0.0

    s = p.dtype.type(hph + r)  # S = H P⁻ Hᵀ + R, in the precision of P
    for i in range(n):
        k[i] /= s  # K = P⁻Hᵀ / S
    for i in range(n):
        k_i = k[i]
        x[i] += k_i * error  # x⁺ = x⁻ + K e
        for j in range(n):
            p[i, j] -= k_i * k[j] * s  # P⁺ = P⁻ − K S Kᵀ, which stays exactly symmetric
    return hph
