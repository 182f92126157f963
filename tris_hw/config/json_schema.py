"""JSON Schemas of the YAML files, for editors."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema


def json_schema(model: type[BaseModel]) -> dict[str, Any]:
    """Give a model's JSON Schema in draft 7, the newest that every yaml-language-server reads."""
    schema = model.model_json_schema(ref_template="#/definitions/{model}", schema_generator=_Draft7)
    schema["definitions"] = schema.pop("$defs", {})
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}


class _Draft7(GenerateJsonSchema):
    def generate_inner(self, schema: Any) -> dict[str, Any]:
        found = super().generate_inner(schema)
        # Bounds on a type that has a validator come out under Pydantic's own names.
        for own, standard in {"ge": "minimum", "le": "maximum"}.items():
            if own in found:
                found[standard] = found.pop(own)
        return found

    def tuple_schema(self, schema: core_schema.TupleSchema) -> dict[str, Any]:
        found = super().tuple_schema(schema)
        if "prefixItems" in found:
            found["items"] = found.pop("prefixItems")
        return found

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> dict[str, Any]:
        # Editors type the default in, and a quantity's is in SI, which is not how it is written.
        if isinstance(schema.get("default"), str | int):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False
