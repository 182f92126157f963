"""The solver for peak limits and error radii: L-BFGS on an augmented Lagrangian."""
