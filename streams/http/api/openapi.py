"""GET /v1/openapi.json"""

from collections.abc import Iterable
from functools import partial
from typing import get_args

from feedsieve.schemas.catalog import definition, records_in
from feedsieve.schemas.model.ids import MAX_ID_BYTES
from feedsieve.schemas.model.records import On
from feedsieve.streams.http.api.guard import MAX_TIMEOUT_MS
from feedsieve.streams.http.api.json_schemas import Components, Schema
from feedsieve.streams.http.api.table_reads import MAX_EXPORT_BYTES
from feedsieve.streams.http.api.table_routes import DECISIONS_HEADER, MAX_RECORDS
from feedsieve.streams.tables.common.declaration import Route, TableTopic
from feedsieve.streams.tables.common.reading import EventStatus, Listing
from feedsieve.streams.tables.declared import TABLE_TOPICS, TABLES
from feedsieve.streams.tables.export import DECISIONS_STAY, exported_holdings
from feedsieve.streams.tables.reader import State

_TEXT: Schema = {"type": "string"}
_ID_AS_TEXT: Schema = _TEXT | {"minLength": 1, "maxLength": MAX_ID_BYTES}
_ERRORS = {
    400: "Bad input. The error names the field.",
    401: "The bearer token is wrong or missing.",
    403: "The call came from a web page, or by a host name that is not allowed.",
    503: "The worker is full, starting or stopping, a service is away, or a table lacks rows. "
    "Try another, or wait for Retry-After.",
    504: "The deadline has passed.",
}
_BODY_ERRORS = {
    413: "The body is too large.",
    415: "The body is marked as a form or as plain text, or is packed with anything but gzip.",
}
_EXAMPLE = {
    "user_id": "ana",
    "requested_at_ms": 1790000000000,
    "candidates": [{"tweet_id": "p1", "author_id": "bob", "text": "Hello", "created_at_ms": 1790000000000}],
}


def openapi_document() -> Schema:
    given, answers = Components(is_answer=False), Components(is_answer=True)
    avro = {"application/octet-stream": {"schema": _TEXT | {"format": "binary"}}}
    request = {"application/json": {"schema": given.of(definition("request")), "example": _EXAMPLE}}
    feed = {200: _json("The feed.", answers.of(definition("feed"))), 500: _error("A stage or the scorer failed.")}
    paths = {"/v1/feed": {"post": _operation("getFeed", "Filter candidates into a feed", feed, request | avro)}}
    checked = {200: _json("An answer for each candidate, in their order.", _checked())}
    paths["/v1/check"] = {"post": _operation("check", "Say whether a viewer may see posts", checked, request | avro)}

    for topic in TABLE_TOPICS.values():
        for route in topic.routes:
            if route.listing:
                operation = _listing_operation(topic.name, route, route.listing)
            else:
                operation = _table_operation(route, topic, given, answers)
            paths.setdefault(f"/v1/{topic.name}{route.path}", {})[route.method.lower()] = operation

    fate = _object(
        tweet_id=_TEXT,
        fate=_TEXT | {"enum": ["served", "removed", "shadowed"]},
        filter={"type": ["string", "null"]},
        reason=_TEXT,
    )
    why = {200: _json("In words, and as data.", _object(answer=_TEXT, fates={"type": "array", "items": fate}))}
    asked = _parameter("request_id", "query", _TEXT | {"minLength": 1}), _parameter("tweet_id", "query", _ID_AS_TEXT)
    paths["/v1/why"] = {"get": _operation("why", "Say what became of a post in a request", why, None, *asked)}
    this = {200: _json("This document.", {"type": "object"})}
    paths["/v1/openapi.json"] = {"get": _operation("getOpenApi", "Describe this API", this, None)}
    return {
        "openapi": "3.1.0",
        "info": {"title": "feedsieve", "version": "1", "description": "A number may also be given as a string."},
        "paths": paths,
        "security": [{"token": []}, {}],
        "components": {
            "schemas": {**given.named, **answers.named, "Error": _object(error=_TEXT)},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "description": "api.token, if set"}},
        },
    }


def _checked() -> Schema:
    cause = _object(cause=_TEXT, on=_TEXT | {"enum": list(get_args(On))}, action=_TEXT | {"enum": ["warn", "hide"]})
    cause["properties"]["warning"] = _TEXT | {"description": "The name of a viewer's rule that warns."}
    action = _TEXT | {"enum": ["show", "warn", "hide"]}
    post = _object(tweet_id=_TEXT, action=action, causes={"type": "array", "items": cause})
    return _object(posts={"type": "array", "items": post}, degraded={"type": "array", "items": _TEXT})


def _table_operation(route: Route, topic: TableTopic, given: Components, answers: Components) -> Schema:
    record = definition(topic.kind)
    operation, row_id = partial(_operation, route.operation_id, route.summary), _parameter("id", "path", _ID_AS_TEXT)
    done = {204: {"description": "The next request will see it."}}
    if route.exports:
        too_large = _error(f"The export is over {MAX_EXPORT_BYTES // 2**20} MB.")
        return operation({200: _json(route.found, _export()), 413: too_large}, None, row_id)
    if route.method == "GET":
        return operation({200: _json(route.found, answers.of(record)), 404: _error(route.missing)}, None, row_id)
    if route.method == "DELETE" and topic.mirror and topic.mirror.erases_viewers:
        return operation({204: _erased()}, None, row_id)
    if route.method == "DELETE":
        return operation(done, None, row_id)
    one = given.of(record)
    if route.method == "PUT":
        # A record that only wraps another may be given as that one.
        bare = [given.of(inner) for inner in records_in(record)[1:2] if len(record["fields"]) == 1]
        return operation(done, {"application/json": {"schema": {"anyOf": [one, *bare]}}}, row_id)
    body = {"application/json": {"schema": {"anyOf": [one, {"type": "array", "items": one, "maxItems": MAX_RECORDS}]}}}
    return operation({200: _json("The next request will see them.", _object(written={"type": "integer"}))}, body)


def _listing_operation(topic: str, route: Route, listing: Listing) -> Schema:
    def optional(name: str, schema: Schema, description: str) -> Schema:
        return _parameter(name, "query", schema) | {"required": False, "description": description}

    parameters = [
        _parameter(listing.id_parameter, "query", _ID_AS_TEXT),
        _parameter(listing.kind_parameter, "query", _one_of(listing.kinds)) | {"required": listing.needs_kind},
        optional("all", {"type": "boolean"}, "Also list what has expired or is undone."),
    ]
    time, cursor = {"type": ["integer", "null"], "format": "int64"}, {}
    if listing.is_paged:
        parameters.append(optional("cursor", _TEXT, "From the page before, with the same other parameters."))
        cursor["cursor"] = {"type": ["string", "null"], "description": "Only null ends the list, not an empty page."}
    sources = [name for name, one in TABLES.items() if topic in (one.adds_to, one.topic and one.topic.name)]
    row = _object(
        **dict.fromkeys(listing.fields, _TEXT),
        status=_one_of(get_args(EventStatus)),
        event_time_ms=time,
        expires_at_ms=time,
        source=_one_of(sources) | {"description": "The table that holds it, and so the one to undo it in."},
    )
    answer = _object(**{topic: {"type": "array", "items": row}}, **cursor, stale=_stale())
    return _operation(route.operation_id, route.summary, {200: _json(route.found, answer)}, None, *parameters)


def _erased() -> Schema:
    gone = ", ".join(holding.name for _, holding in exported_holdings() if holding.is_erased)
    stay = DECISIONS_STAY.format("kafka.retention_hours.decisions")
    header = {"description": "That retention. It is sent if decisions.enabled.", "schema": {"type": "number"}}
    return {"description": f"These are gone from Redis: {gone}. {stay}", "headers": {DECISIONS_HEADER: header}}


def _export() -> Schema:
    rows: Schema = {"type": "array", "items": {"type": "object"}}
    one = _object(table=_TEXT, about=_TEXT, is_erased_with_viewer={"type": "boolean"}, rows=rows)
    held = _object(**{holding.name: one | {"description": holding.about} for _, holding in exported_holdings()})
    elsewhere = {"type": "object", "additionalProperties": _TEXT, "description": "What is stored, and is not here."}
    # A later release may have more tables.
    return _object(id=_TEXT, held=held | {"additionalProperties": one}, not_included=elsewhere, stale=_stale())


def _stale() -> Schema:
    one = _object(table=_TEXT, state=_one_of(get_args(State)), reason=_TEXT)
    return {"type": "array", "items": one, "description": "Unless this is empty, rows may be missing or out of date."}


def _one_of(choices: Iterable[str]) -> Schema:
    return _TEXT | {"enum": list(choices)}


def _operation(name: str, summary: str, answers: dict[int, Schema], body: Schema | None, *parameters: Schema) -> Schema:
    errors = {status: _error(text) for status, text in (_ERRORS | (_BODY_ERRORS if body else {})).items()}
    errors[503]["headers"] = {"Retry-After": {"required": True, "schema": {"type": "integer"}}}
    timeout = _parameter("timeout_ms", "query", {"type": "integer", "minimum": 1, "maximum": MAX_TIMEOUT_MS})
    return {
        "operationId": name,
        "summary": summary,
        "parameters": [
            *parameters,
            timeout | {"required": False, "description": "The default is api.timeout_seconds."},
        ],
        **({"requestBody": {"required": True, "content": body}} if body else {}),
        "responses": {str(status): answer for status, answer in sorted((answers | errors).items())},
    }


def _parameter(name: str, where: str, schema: Schema) -> Schema:
    return {"name": name, "in": where, "required": True, "schema": schema}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties), "additionalProperties": False}


def _json(description: str, schema: Schema) -> Schema:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _error(description: str) -> Schema:
    return _json(description, {"$ref": "#/components/schemas/Error"})
