"""Estimators: pure functions from readings to figures, with no device, file or config."""
