"""`export` writes any run as what a paper needs, from its description of itself."""
