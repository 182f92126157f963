"""What every device on a bench has in common."""

from typing import Protocol


class Device(Protocol):
    """Making one connects to it. Every call ends in bounded time, or raises `DeviceError`."""

    identity: str
    """Model, serial number and firmware, as far as the device tells them."""
    simulated: bool
    """Whether the device says that it is an emulator."""

    def close(self) -> None:
        """Let go of the connection and change no output. Safe to call twice."""
