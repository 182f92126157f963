"""The fast method: its search over starts, and the barrier method for small, known channels."""
