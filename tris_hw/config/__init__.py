"""Reads the files that users write into typed SI values."""
