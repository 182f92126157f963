"""Plots and HTML pages, from arrays and text."""
