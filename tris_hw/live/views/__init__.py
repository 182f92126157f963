"""A module for each kind of run.

Its `view(run)` is what the page shows of the run so far, and `MOST_ENTRIES` is how many of the
journal's latest entries that needs, or None for all.
"""
