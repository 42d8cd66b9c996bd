"""A whole example for each route's reply in the OpenAPI document, put together from its fields'."""

from typing import Any

from fastapi import FastAPI

_PLAIN = {"string": "", "number": 0.0, "integer": 0, "boolean": False, "null": None}
_FORMATS = {"date": "2020-07-01", "date-time": "2020-07-02T06:01:00Z"}


def add_examples(app: FastAPI) -> None:
    generate = app.openapi

    def with_examples() -> dict[str, Any]:
        document = generate()
        for operations in document["paths"].values():
            for operation in operations.values():
                for reply in operation["responses"].values():
                    for content in reply.get("content", {}).values():
                        if "schema" in content and "example" not in content:
                            content["example"] = _example(
                                content["schema"], document["components"]["schemas"]
                            )
        return document

    app.openapi = with_examples  # type: ignore[method-assign]


def _example(schema: dict[str, Any], schemas: dict[str, Any]) -> Any:
    if "examples" in schema or "enum" in schema:
        return (schema.get("examples") or schema["enum"])[0]
    if "const" in schema:
        return schema["const"]
    if "$ref" in schema:
        return _example(schemas[schema["$ref"].rsplit("/", 1)[-1]], schemas)
    if options := schema.get("anyOf"):
        blank = options[-1].get("type") == "null" and options[0].get("type") in ("string", "number")
        return None if blank else _example(options[0], schemas)
    if schema.get("type") == "object":
        return {
            name: _example(part, schemas) for name, part in schema.get("properties", {}).items()
        }
    if schema.get("type") == "array":
        return (
            []
            if schema.get("items", {}).get("type") == "string"
            else [_example(schema.get("items", {}), schemas)]
        )
    return _FORMATS.get(schema.get("format", "")) or _PLAIN.get(schema.get("type", "null"))
