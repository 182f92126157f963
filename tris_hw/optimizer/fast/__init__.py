"""The fast method: a barrier method on the beams themselves, with O(N) Newton steps."""
