"""Symbol-level precoding: the weights of each joint symbol are chosen directly."""
