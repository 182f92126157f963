"""The live page: a run folder, shown in a browser as it is written."""
