"""Opening a lab's devices, using them, and leaving them safe."""
