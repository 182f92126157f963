"""A setting of an emulated source that a hand or another program can change at any moment."""

from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Knob(Generic[Value]):
    """A property for the attribute of the same name with an underscore. Setting it acts at once."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._stored_as = f"_{name}"

    def __get__(self, source: Any, owner: type | None = None) -> Value:
        value: Value = getattr(source, self._stored_as)
        return value

    def __set__(self, source: Any, value: Value) -> None:
        with source.room.lock:
            setattr(source, self._stored_as, value)
            source._radiate()
