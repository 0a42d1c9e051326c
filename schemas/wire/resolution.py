"""Avro's rules of resolution: the moves that turn a record in another writer's schema into one in ours.

Beyond those rules, an id may be a string, a time is brought to milliseconds, and a writer's alias counts. What Kafka
Connect makes of a table's row fits too: a string for an enum, a number for an id in text, and 0 or 1 for a boolean.
"""

import logging
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

from feedsieve.schemas.catalog import (
    STRING_IDS_SINCE,
    Kind,
    WriterSchema,
    branches,
    types_in,
    versions_of,
    with_versions_marked,
)
from feedsieve.schemas.model.errors import BadInputError, misspelling
from feedsieve.schemas.model.ids import is_id_field
from feedsieve.schemas.model.times import TEXT_TIMES, declared_type, divisor_for, per_millisecond
from feedsieve.schemas.wire.connect import DELETED_FIELD, DELETED_ROW, is_connects_row

log = logging.getLogger("feedsieve.schemas")


class Op(IntEnum):
    """_resolve.pxi has the same list."""

    NOTHING, FIXED, NUMBER, NUMBER_AS_DOUBLE, FLOAT_AS_DOUBLE, SIZED, NUMBER_IN_TEXT, UUID = range(8)
    CHOICE, LIST, ENTRIES, FIELDS, REFUSE, NEEDS_LATER = range(8, 14)
    NUMBER_AS_TEXT, TIME_IN_TEXT, CHOICE_BY_TEXT, PLAIN_NUMBER_IN_TEXT = range(14, 18)


@dataclass(eq=False)
class Move:
    """Moves one value across: reads the writer's, and writes ours."""

    op: Op
    prefix: bytes = b""  # written first: the index into our union, or a symbol
    number: int = 1  # the size of a FIXED, or what a NUMBER is divided by
    text: str = ""  # the field's path, or why it is refused
    parts: list["Move"] = field(default_factory=list)
    place: int = -1  # among our record's fields; a value with none is read and dropped
    defaults: bytes = b""  # a byte for each of our record's fields, for when the writer gives none
    symbols: tuple[bytes, ...] = ()  # the text that chooses each part; any other text takes the last part


_IDS_IN_TEXT = ("request_id", "target")
_SAFETY_RECORDS = ("UserFeatures", "Rule")
_LENIENT_UNTIL = 2  # a schema that release 0.2 took must still be taken
_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_AS_DOUBLE = {"double": Op.FIXED, "float": Op.FLOAT_AS_DOUBLE, "int": Op.NUMBER_AS_DOUBLE, "long": Op.NUMBER_AS_DOUBLE}


def moves_for(writer: WriterSchema, kind: Kind, version: int) -> Move:
    ours = with_versions_marked(kind)
    if not (writer.name and (_is_named_like(writer.parsed, ours) or is_connects_row(writer.parsed))):
        raise BadInputError(f"expected a feedsieve.{ours['name']}, but the schema is of a {writer.name[:80]!r}")
    resolution = _Resolution(writer, ours, version)
    try:
        move = resolution.move(writer.parsed, ours, "")
    except RecursionError:
        raise BadInputError("the writer's schema nests too deep") from None
    for since, misfit in resolution.misfits:
        if since <= resolution.meant_for:
            raise misfit
    if resolution.misfits and version == versions_of(kind)[0]:
        misfit, meant_for = resolution.misfits[0][1], resolution.meant_for
        log.warning("%s; it is dropped, as any extra field of a version %d schema is", misfit, meant_for)
    return move


def time_units(writer: WriterSchema) -> list[tuple[str, Any]]:
    """The times that are not in milliseconds. A fingerprint leaves these out, and aliases too."""
    return [
        (one["name"], unit)
        for one in _fields_in(writer.parsed)
        for branch in branches(one["type"])
        if per_millisecond(unit := declared_type(branch)) != 1
    ]


def aliases(writer: WriterSchema) -> list[tuple[str, Any]]:
    return [(one["name"], one["aliases"]) for one in _fields_in(writer.parsed) if one.get("aliases")]


def _fields_in(schema: Any) -> list[dict[str, Any]]:
    return [one for record in types_in(schema) for one in record.get("fields", ())]


def _index(number: int) -> bytes:
    return bytes([2 * number])


def _type_of(schema: Any) -> str:
    return str(schema["type"] if isinstance(schema, dict) else schema)


class _Resolution:
    def __init__(self, writer: WriterSchema, ours: Any, version: int) -> None:
        # Fields that clash with one that a version added. To a schema for an earlier version they are just extra.
        self.misfits: list[tuple[int, BadInputError]] = []
        self.meant_for = 1  # the highest version that the writer's schema plainly knows of
        self._version = version
        self._ids_are_longs = version < STRING_IDS_SINCE
        self._spelt = {one["name"] for one in _fields_in(ours) if one.get("keeps_spelling")}
        self._named = {one["name"]: one for one in types_in(writer.parsed) if "name" in one}
        self._passed_records: dict[str, list[Move]] = {}

    def move(self, theirs: Any, ours: Any, path: str, if_null: bytes | None = None) -> Move:
        theirs = self._looked_up(theirs)
        if isinstance(theirs, list):
            parts = [self._branch(branch, ours, path, if_null) for branch in theirs]
            return Move(Op.CHOICE, text=path, parts=parts)
        choices = ours if isinstance(ours, list) else [ours]
        if _type_of(theirs) == "null":
            if if_null is None and "null" not in choices:
                raise BadInputError(f"{path} is required")
            return Move(Op.NOTHING, _index(0) if if_null is None else if_null)

        name = path.rpartition(".")[2]
        is_id = choices[-2:] == ["long", "string"] and is_id_field(name)
        has_index = isinstance(ours, list) and not (self._ids_are_longs and is_id and "null" not in choices)
        # The same type before one that it can be promoted to.
        for choice in sorted(branches(ours), key=lambda one: _type_of(one) != _type_of(theirs)):
            if move := self._present(theirs, choice, path):
                if is_id and choice == "string":
                    self.meant_for = max(self.meant_for, STRING_IDS_SINCE)
                    if self._ids_are_longs:
                        in_text = Op.PLAIN_NUMBER_IN_TEXT if name in self._spelt else Op.NUMBER_IN_TEXT
                        move, choice = Move(in_text if move.op == Op.SIZED else Op.NEEDS_LATER), "long"
                index = _index(choices.index(choice)) if has_index else b""
                for one in move.parts if move.op == Op.CHOICE else [move]:
                    one.prefix = index + one.prefix
                return move
        wanted = " or ".join(map(_type_of, branches(ours)))
        raise BadInputError(f"{path}: the writer's schema has {_type_of(theirs)} where feedsieve needs {wanted}")

    def _branch(self, theirs: Any, ours: Any, path: str, if_null: bytes | None) -> Move:
        """A branch that does not fit is an error only in a record that takes it."""
        try:
            return self.move(theirs, ours, path, if_null)
        except BadInputError as error:
            return Move(Op.REFUSE, text=str(error))

    def _present(self, theirs: Any, ours: Any, path: str) -> Move | None:
        declared, is_time = declared_type(theirs), path.endswith("_ms")
        match _type_of(theirs), _type_of(ours):
            case "boolean", "boolean":
                return Move(Op.FIXED)
            case "int" | "long", "int" | "long":
                return Move(Op.NUMBER, number=divisor_for(declared, path) if is_time else 1)
            case "string", "long" if is_time and declared in TEXT_TIMES:
                return Move(Op.TIME_IN_TEXT, text=path)
            case "int" | "long", "string" if path in _IDS_IN_TEXT:
                return Move(Op.NUMBER_AS_TEXT)
            case "int", "boolean" if not path.endswith("attributes"):
                return Move(Op.CHOICE, text=path, parts=[Move(Op.NOTHING, b"\0"), Move(Op.NOTHING, b"\1")])
            case kind, "double" if kind in _AS_DOUBLE:
                return Move(_AS_DOUBLE[kind], number=8)
            case "string" | "bytes", "string" | "bytes" if declared != "decimal" or ours == "bytes":
                return Move(Op.SIZED)
            case "fixed", "string" if declared == "uuid" and theirs["size"] == 16:
                return Move(Op.UUID)
            case "enum", "enum":
                return Move(Op.CHOICE, text=path, parts=[_symbol(one, ours, path) for one in theirs["symbols"]])
            case "string", "enum":
                parts = [_symbol(one, ours, path) for one in (*ours["symbols"], "")]
                return Move(Op.CHOICE_BY_TEXT, parts=parts, symbols=tuple(map(str.encode, ours["symbols"])))
            case "array", "array":
                return Move(Op.LIST, text=path, parts=[self.move(theirs["items"], ours["items"], path)])
            case "map", "map":
                return Move(Op.ENTRIES, parts=[self.move(theirs["values"], ours["values"], path, if_null=b"")])
            case "record", "record":
                return self._record(theirs, ours, path)
        return None

    def _record(self, theirs: Any, ours: Any, path: str) -> Move:
        known = {one["name"]: one for one in ours["fields"]}
        written = [name for name, one in known.items() if one["since"] <= self._version]
        meant = [_name_among(one, known) for one in theirs["fields"]]
        if not any(meant) and not _is_named_like(theirs, ours):
            raise BadInputError(f"{path}: the writer's {theirs['name'][:80]!r} has no field of a {ours['name']}")
        if ours["name"] not in _SAFETY_RECORDS:  # there, neither of two lists may be dropped
            exact = {one["name"] for one in theirs["fields"]}
            meant = [
                None if name in exact - {one["name"]} else name
                for one, name in zip(theirs["fields"], meant, strict=True)
            ]
        for name, one in known.items():
            if meant.count(name) > 1:
                raise BadInputError(f"the writer's schema has two fields for {name!r}, by name or by alias")
            if name not in meant and "default" not in one:
                raise BadInputError(f"{path}.{name} is required, but the writer's schema lacks it".lstrip("."))

        parts, fitting, earlier_misfits = [], set(), len(self.misfits)
        for one, name in zip(theirs["fields"], meant, strict=True):
            move = self._field(one, known[name], path) if name else self._check_spelling(one, known, meant)
            if move and name:
                fitting.add(known[name]["since"])
            if move and name in written:
                parts.append(replace(move, place=written.index(name)))
            elif one["name"] == DELETED_FIELD:
                parts.append(_unless_true(self._passed_over(one["type"]), one["type"]))
            else:
                parts.append(_only_if_null(move) if move else self._passed_over(one["type"]))
        if ours["name"] in _SAFETY_RECORDS:
            # A writer that has one of a version's fields right means the others too, so those are never just extra.
            own = self.misfits[earlier_misfits:]
            self.misfits += [(1, error) for since, error in own if since > _LENIENT_UNTIL and since in fitting]
        return Move(Op.FIELDS, parts=parts, defaults=bytes(bool(known[name].get("default")) for name in written))

    def _field(self, theirs: Any, ours: Any, path: str) -> Move | None:
        path = f"{path}.{ours['name']}".lstrip(".")
        if_null = bytes([bool(ours["default"])]) if "default" in ours else None
        if ours["since"] == 1:
            return self.move(theirs["type"], ours["type"], path, if_null)
        move = self._branch(theirs["type"], ours["type"], path, if_null)
        if not (refusal := _refusal(move)):
            return move
        self.misfits.append((ours["since"], BadInputError(refusal)))
        # Records with fields of ours are meant as ours, and a viewer's rules must not be lost.
        shared = _field_names(theirs["type"]) & {one["name"] for one in _fields_in(ours["type"]) if one["since"] == 1}
        self.meant_for = max(self.meant_for, ours["since"] if shared else 1)
        return None

    def _check_spelling(self, theirs: Any, known: dict[str, Any], meant: list[str | None]) -> Move | None:
        """Avro drops unknown fields without a word, which must not happen to a misspelt block list."""
        name = theirs["name"]
        if near := misspelling(name, known.keys() - meant):
            error = BadInputError(f"the writer's schema has the unknown field {name!r}; did you mean {near!r}?")
            if known[near]["since"] == 1:
                raise error
            self.misfits.append((known[near]["since"], error))
        return None

    def _passed_over(self, theirs: Any) -> Move:
        theirs = self._looked_up(theirs)
        if isinstance(theirs, list):
            return Move(Op.CHOICE, text="an extra field", parts=list(map(self._passed_over, theirs)))
        match kind := _type_of(theirs):
            case "int" | "long" | "enum":
                return Move(Op.NUMBER)
            case "string" | "bytes":
                return Move(Op.SIZED)
            case "array":
                return Move(Op.LIST, parts=[self._passed_over(theirs["items"])])
            case "map":
                return Move(Op.ENTRIES, parts=[self._passed_over(theirs["values"])])
            case "record" | "error":
                if (parts := self._passed_records.get(theirs["name"])) is None:
                    parts = self._passed_records[theirs["name"]] = []  # first, since a record may refer to itself
                    parts += [self._passed_over(one["type"]) for one in theirs["fields"]]
                return Move(Op.FIELDS, parts=parts)
        size = theirs["size"] if kind == "fixed" else _SIZES[kind]
        if type(size) is not int or not 0 <= size < 2**31:
            raise BadInputError("the writer's schema has a fixed of an impossible size")
        return Move(Op.FIXED, number=size)

    def _looked_up(self, schema: Any) -> Any:
        return self._named.get(schema, schema) if isinstance(schema, str) else schema


def _is_named_like(theirs: dict[str, Any], ours: dict[str, Any]) -> bool:
    names = {str(name).rpartition(".")[2] for name in (theirs["name"], *theirs.get("aliases", ()))}
    return not names.isdisjoint((ours["name"], *ours.get("aliases", ())))


def _refusal(move: Move) -> str | None:
    """Why nothing that it can hold fits, if that is so."""
    if move.op not in (Op.CHOICE, Op.LIST, Op.ENTRIES):
        return move.text if move.op == Op.REFUSE else None
    reasons = [_refusal(part) for part in move.parts if part.op != Op.NOTHING]
    return reasons[0] if reasons and all(reasons) else None


def _field_names(schema: Any) -> set[str]:
    return {one["name"] for one in _fields_in(schema)}


def _name_among(theirs: dict[str, Any], known: dict[str, Any]) -> str | None:
    return next((name for name in (theirs["name"], *map(str, theirs.get("aliases", ()))) if name in known), None)


def _symbol(symbol: str, ours: Any, path: str) -> Move:
    if (symbol := symbol if symbol in ours["symbols"] else ours.get("default")) is None:
        return Move(Op.REFUSE, text=f"{path}: expected one of {', '.join(ours['symbols'])}")
    return Move(Op.NOTHING, _index(ours["symbols"].index(symbol)))


def _unless_true(passed_over: Move, theirs: Any) -> Move:
    """For the field that marks a deleted row."""
    if isinstance(theirs, list):
        return replace(passed_over, parts=list(map(_unless_true, passed_over.parts, theirs)))
    parts = [Move(Op.REFUSE, text=DELETED_ROW), Move(Op.NOTHING)]
    return Move(Op.CHOICE_BY_TEXT, parts=parts, symbols=(b"true",)) if _type_of(theirs) == "string" else passed_over


def _only_if_null(move: Move) -> Move:
    """For a field that the version being written lacks."""
    if move.op == Op.CHOICE:
        return replace(move, parts=list(map(_only_if_null, move.parts)))
    return move if move.op == Op.NOTHING else Move(Op.NEEDS_LATER)
