"""What the OpenAPI document needs beyond what FastAPI finds by itself."""

from typing import Any

from pydantic import BaseModel

from app.http.problems import INFERENCE_STATUS, Problem, is_inference_path

_REFERENCE = "#/components/schemas/{model}"


def documented_json(schema: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """The `openapi_extra` of a route that validates its own body with `parse_as`."""
    described = schema.model_json_schema(ref_template=_REFERENCE)
    content = {"application/json": {"schema": described, "examples": examples}}
    return {"requestBody": {"required": True, "content": content}}


def add_shared_schemas(document: dict[str, Any]) -> None:
    """Put the schemas that `problems` and `documented_json` refer to among the document's components.

    It also copies each parameter's first example to where Swagger UI looks for it.
    """
    schemas = document["components"]["schemas"]
    schemas["Problem"] = Problem.model_json_schema(ref_template=_REFERENCE)
    for name, schema in schemas["Problem"].pop("$defs").items():
        schemas.setdefault(name, schema)
    for operations in document["paths"].values():
        for operation in operations.values():
            for content in operation.get("requestBody", {}).get("content", {}).values():
                schemas.update(content["schema"].pop("$defs", {}))
            for parameter in operation.get("parameters", []):
                # Swagger UI fills in a parameter's `example`, but not its schema's `examples`.
                if examples := parameter["schema"].get("examples"):
                    parameter["example"] = examples[0]


def document_inference_errors(document: dict[str, Any]) -> None:
    """Give the /v2 routes' errors the Open Inference Protocol's shape and statuses in the OpenAPI document."""
    shape = {"type": "object", "required": ["error"], "properties": {"error": {"type": "string"}}}
    for path in filter(is_inference_path, document["paths"]):
        for operation in document["paths"][path].values():
            operation["responses"] = {
                str(INFERENCE_STATUS.get(int(status), status)): (
                    answer if status < "400" else {**answer, "content": {"application/json": {"schema": shape}}}
                )
                for status, answer in operation["responses"].items()
            }
