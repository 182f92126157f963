"""Instruments that take lines of text over VISA."""
