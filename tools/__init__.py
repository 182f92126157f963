"""Benchmarks and development scripts. Run each as `python -m tools.NAME`."""
