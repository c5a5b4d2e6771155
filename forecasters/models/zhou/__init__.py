"""Zhou et al. 2019: the hybrid dual Kalman filter, and the filters that it builds on."""
