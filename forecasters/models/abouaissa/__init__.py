"""Abouaïssa, Fliess and Join 2016: forecasts of the trend."""
