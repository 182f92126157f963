"""Run folders: a manifest, a journal and results."""
