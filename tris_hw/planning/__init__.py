"""Turns a set-up and a calibration into a plan, its predictions and the verdict.

Nothing here knows a config, a file or a device.
"""
