"""An ADALM-Pluto behind its iiod server."""
