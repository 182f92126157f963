"""Files that users write, read into typed SI values."""
