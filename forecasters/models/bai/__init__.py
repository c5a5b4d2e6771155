"""Bai et al. 2020: the outlier-identified Kalman filter."""
