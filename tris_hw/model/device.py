"""What every device on a bench has in common."""

from typing import Protocol


class Device(Protocol):
    """A device connects when it is made. Each call ends in bounded time or raises `DeviceError`."""

    identity: str
    """Model, serial number and firmware, as far as the device tells them."""
    simulated: bool
    """Whether the device says that it is an emulator."""

    def close(self) -> None:
        """Close the connection without changing any output. It is safe to call twice."""
