"""Drivers of feeds, receivers, turntables and supplies."""
