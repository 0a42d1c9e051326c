"""Follows the moves that resolution.py made of a writer's schema, where _resolve.pxi is not compiled."""

import struct
import uuid

from feedsieve.schemas.model.errors import BadInputError, NeedsLaterVersionError
from feedsieve.schemas.model.ids import as_given, as_id
from feedsieve.schemas.model.limits import check_size
from feedsieve.schemas.model.times import time_in_text
from feedsieve.schemas.wire.resolution import Move, Op

_MAX_DEPTH = 200
_MOVES_PER_BYTE = 8


class Resolver:
    def __init__(self, move: Move) -> None:
        self._step = move

    def convert(self, data: bytes, start: int, max_candidates: int) -> tuple[bytes, int]:
        """The record at `start` in our schema, and where it ended."""
        walk = _Walk(data, start, max_candidates)
        return walk.follow(self._step, 0), walk.at


class _Walk:
    def __init__(self, data: bytes, start: int, max_candidates: int) -> None:
        self.at = start
        self._data = data
        self._max_candidates = max_candidates
        self._fuel = _MOVES_PER_BYTE * (len(data) - start) + 4096

    def follow(self, move: Move, depth: int) -> bytes:
        self._fuel -= 1
        if self._fuel < 0 or depth > _MAX_DEPTH:
            raise self._unreadable("its values nest too deep, or too many of them take no bytes")
        if move.op != Op.CHOICE:
            return move.prefix + self._value(move, depth)
        if not 0 <= (index := self._number()) < len(move.parts):
            raise self._unreadable(f"a union index or a symbol of {move.text} is out of range")
        return self.follow(move.parts[index], depth + 1)

    def _value(self, move: Move, depth: int) -> bytes:
        match move.op:
            case Op.NOTHING:
                return b""
            case Op.NUMBER:
                return _long(self._number() // move.number)
            case Op.SIZED:
                return _sized(self._take(self._number()))
            case Op.FIXED:
                return self._take(move.number)
            case Op.FIELDS:
                given = {part.place: self.follow(part, depth + 1) for part in move.parts}
                return b"".join(given.get(place) or bytes([byte]) for place, byte in enumerate(move.defaults))
            case Op.LIST | Op.ENTRIES:
                return self._blocks(move, depth)
            case Op.NUMBER_AS_DOUBLE:
                return struct.pack("<d", self._number())
            case Op.FLOAT_AS_DOUBLE:
                return struct.pack("<d", *struct.unpack("<f", self._take(4)))
            case Op.UUID:
                return _sized(str(uuid.UUID(bytes=self._take(16))).encode())
            case Op.NUMBER_IN_TEXT | Op.PLAIN_NUMBER_IN_TEXT:
                if (number := _spelled_by(self._take(self._number()), move.op == Op.PLAIN_NUMBER_IN_TEXT)) is not None:
                    return _long(number)
            case Op.NUMBER_AS_TEXT:
                return _sized(b"%d" % self._number())
            case Op.TIME_IN_TEXT:
                return _long(time_in_text(self._take(self._number()).decode(errors="replace"), move.text))
            case Op.CHOICE_BY_TEXT:
                text = self._take(self._number())
                return self.follow(move.parts[move.symbols.index(text) if text in move.symbols else -1], depth + 1)
            case Op.REFUSE:
                raise BadInputError(move.text)
        raise NeedsLaterVersionError

    def _blocks(self, move: Move, depth: int) -> bytes:
        out, total = bytearray(), 0
        while count := self._number():
            if count < 0:
                count, _ = -count, self._number()
            total += count
            if move.text == "candidates":
                check_size(move.text, total, self._max_candidates, move.text)
            out += _long(count) if move.op == Op.LIST else b""
            for _ in range(count):
                key = _long(1) + _sized(self._take(self._number())) if move.op == Op.ENTRIES else b""
                if value := self.follow(move.parts[0], depth + 1):
                    out += key + value
        return bytes(out + b"\0")

    def _take(self, length: int) -> bytes:
        if not 0 <= length <= len(self._data) - self.at:
            raise self._unreadable(f"a value claims {length:,} bytes, but the message is cut off before that")
        self.at += length
        return self._data[self.at - length : self.at]

    def _number(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            (byte,) = self._take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80 and value < 2**64:
                return (value >> 1) ^ -(value & 1)
        raise self._unreadable("a number is outside 64 bits")

    def _unreadable(self, problem: str) -> BadInputError:
        return BadInputError(f"unreadable Avro at byte {self.at}: {problem}")


def _spelled_by(text: bytes, plainly: bool) -> int | None:
    try:
        found = (as_given if plainly else as_id)(text.decode(errors="replace"))
    except BadInputError:
        return None
    return None if isinstance(found, str) else found


def _long(number: int) -> bytes:
    rest, out = (number << 1) ^ (number >> 63), bytearray()
    while rest >= 0x80:
        out.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*out, rest])


def _sized(data: bytes) -> bytes:
    return _long(len(data)) + data
