"""The OpenAPI document, made from the table of routes."""

import re
from typing import Any

import msgspec

from ratefix_services.board.api import PREFIX, ROUTES, Route
from ratefix_services.board.stream import QUERY

_TEXT = {"type": "string"}
_ERROR = {
    "application/json": {"schema": {"type": "object", "properties": {"error": _TEXT}, "required": ["error"]}}
}
_ERRORS = {
    "400": {"description": "A parameter is wrong, unknown or given twice.", "content": _ERROR},
    "404": {"description": "There is no such benchmark or fixing.", "content": _ERROR},
    "503": {"description": "The board is catching up with its topics.", "content": _ERROR},
}
_STREAM = {
    "summary": "Server-sent events: every `fixing` and `notice`, the latest `indicative`, and a `status`.",
    "description": "Given the id of the last event seen, it sends each fixing and notice since, once.",
    "parameters": [
        {"name": "Last-Event-ID", "in": "header", "schema": _TEXT},
        *(
            {"name": name, "in": "query", "schema": _TEXT, "description": text}
            for name, text in QUERY.items()
        ),
    ],
    "responses": {
        "200": {"description": "The stream.", "content": {"text/event-stream": {"schema": _TEXT}}},
        **_ERRORS,
    },
}


def document() -> dict[str, Any]:
    types = [kind for route in ROUTES for kind in route.returns.values()]
    schemas, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    remaining = iter(schemas)
    paths = {
        route.path: _operation(route, {name: next(remaining) for name in route.returns}) for route in ROUTES
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "ratefix board",
            "version": "1",
            "description": "Independent calculations, read-only.",
        },
        "paths": {
            PREFIX + path: {"get": operation} for path, operation in (paths | {"/stream": _STREAM}).items()
        },
        "components": {"schemas": components},
    }


def _operation(route: Route, properties: dict[str, Any]) -> dict[str, Any]:
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    parameters += [
        {"name": name, "in": "query", "schema": _TEXT, "description": text}
        for name, text in route.query.items()
    ]
    content: dict[str, Any] = {
        "application/json": {
            "schema": {"type": "object", "properties": properties, "required": list(properties)}
        }
    }
    if "format" in route.query:
        content["text/csv"] = {"schema": _TEXT}
    responses = {"200": {"description": "The answer.", "content": content}, **_ERRORS}
    return {
        "operationId": route.answer.__name__,
        "summary": route.summary,
        "parameters": parameters,
        "responses": responses,
    }
