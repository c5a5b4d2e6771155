"""What Ojeda's filters share: noise estimated from a few samples, as by Myers and Tapley."""

from typing import Annotated

from msgspec import Meta

from forecasters.jit import Floats, kernel

Samples = Annotated[
    int, Meta(ge=2, le=32, description="N, the readings from which the noise is estimated.")
]
NoiseFloor = Annotated[
    float,
    Meta(ge=0, le=100, description="Least noise estimate, as a share of the first R. Paper: 0."),
]

# Vehicles². The paper's "small positive value", which also keeps a gain from being 0 / 0.
SMALL = 1e-6


@kernel
def mean(samples: Floats) -> float:
    """(13) and (15)."""
    total = 0.0
    for t in range(len(samples)):
        total += samples[t]
    return total / len(samples)


@kernel
def covariance(a: Floats, b: Floats) -> float:
    """The first term of (14) and (16). Their second is the mean of what P accounts for."""
    mean_a, mean_b, total = mean(a), mean(b), 0.0
    for t in range(len(a)):
        total += (a[t] - mean_a) * (b[t] - mean_b)
    return total / (len(a) - 1)
