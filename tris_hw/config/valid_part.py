"""The valid part of a faulty file, so that the checks across keys can still run on it."""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, TypeAdapter

from tris_hw.config.explain import section_in
from tris_hw.config.yaml_tree import Location

Schema = TypeVar("Schema", bound=BaseModel)


def valid_part(schema: type[Schema], data: Any, faults: Iterable[Location]) -> Schema:
    """Build a section without the keys at fault. Reading one of those raises `Unread`."""
    inside = _by_first_step(faults)
    values: dict[str, Any] = {}
    unread = []
    for name, field in schema.model_fields.items():
        key = field.alias or name
        value = data.get(key) if isinstance(data, dict) else None
        section, within = section_in(field.annotation), inside.get(key)
        if None in inside or (within and (() in within or not section)):
            unread.append(name)
        elif within and section and isinstance(value, list):
            items = _by_first_step(within)
            values[name] = [
                valid_part(section, item, items.get(at, [])) for at, item in enumerate(value)
            ]
        elif within and section and field.annotation in (section, section | None):
            values[name] = valid_part(section, value, within)
        elif within:
            unread.append(name)
        elif isinstance(data, dict) and key in data:
            values[name] = _adapter(schema, name).validate_python(value)
    partial = schema.model_construct(**values)
    for name in unread:
        vars(partial).pop(name, None)
    return partial


def _by_first_step(faults: Iterable[Location]) -> dict[str | int | None, list[Location]]:
    """Group faults by their first key. A fault of the whole section is under None."""
    groups: dict[str | int | None, list[Location]] = {}
    for fault in faults:
        groups.setdefault(fault[0] if fault else None, []).append(fault[1:])
    return groups


@cache
def _adapter(schema: type[BaseModel], name: str) -> TypeAdapter[Any]:
    field = schema.model_fields[name]
    annotation: Any = field.annotation
    return TypeAdapter(Annotated[annotation, None, *field.metadata])
