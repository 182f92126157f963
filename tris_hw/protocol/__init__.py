"""The controller protocol, as published in docs/protocol.md."""
