"""The board, the geometry, the channels and the small types that all layers share. No I/O."""
