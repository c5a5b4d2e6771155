"""Traffic forecasting models."""
