"""Zhou's low-level filter on readings denoised by a wavelet that sees only the trailing window."""

from forecasters.model import ModelDefinition
from forecasters.models.sources import ZHOU
from forecasters.models.zhou.weights import WaveletSettings, build_denoised, step

MODEL = ModelDefinition(
    name="wavelet-kalman",
    summary="A Kalman filter on the weights of eight readings denoised by a db4 wavelet.",
    source=f"{ZHOU}, §2.1 and §3.2",
    settings=WaveletSettings,
    build=build_denoised,
    step=step,
)
