"""Drivers of surface controllers."""
