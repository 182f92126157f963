"""The reference controller, in Amaranth. Only `build` and `spec` import without the extra."""
