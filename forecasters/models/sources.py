"""The papers, as `roadcast models` cites them."""

OJEDA = (
    "Leon Ojeda, Kibangou and Canudas de Wit 2013, "
    "Adaptive Kalman filtering for multi-step ahead traffic flow prediction"
)
ZHOU = (
    "Zhou et al. 2019, Hybrid dual Kalman filtering model for short-term traffic flow forecasting"
)
BAI = "Bai et al. 2020, Outlier-identified Kalman filter for short-term traffic flow forecasting"
ABOUAISSA = (
    "Abouaïssa, Fliess and Join 2016, On short-term traffic flow forecasting and its reliability"
)
