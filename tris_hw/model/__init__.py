"""Geometry, feed, channels, unit states and metrics. No I/O."""
