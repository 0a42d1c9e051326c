"""What a table tells of one viewer, post or author, for the routes that read and for `inspect`.

A row here is ready for JSON, with its ids as strings.
"""

from collections.abc import AsyncIterator, Callable
from typing import Any, Literal, NamedTuple

from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Record, unpack_ids

Subject = Literal["viewer", "post", "author"]
EventStatus = Literal["in_force", "expired", "undone"]

# About this many rows are read, and turned into JSON, between two turns of other work.
ROWS_PER_PART = 1000
HASHED_IDS = "A string id is stored only as its hash, which is a negative number."
# In place of an EventState: for an entry of a list in some row, and for what a tombstone has left.
UNTIMED, DELETED = (None, True, None), (None, False, None)


class UnreadableRowError(Exception):
    """The table has a row, but cannot say what it stands for."""


class Holding(NamedTuple):
    """One kind of thing that a table holds on a subject."""

    name: str
    subject: Subject
    about: str  # for a person who reads the rows
    parts: Callable[[Any, Id], AsyncIterator[list[Record]]]  # takes the store, and gives all the rows, some at a time
    is_erased: bool = False  # with the viewer
    is_exported: bool = True  # if not, these are other people's records


class Listing(NamedTuple):
    """GET /v1/TOPIC lists the events of one id. Its parameters are named as the record's fields are."""

    id_parameter: str
    kind_parameter: str
    kinds: tuple[str, ...]
    fields: tuple[str, ...]  # the texts that tell its rows apart
    needs_kind: bool = False
    is_paged: bool = False


class Asked(NamedTuple):
    id: Id
    kind: str | None = None
    with_ended: bool = False  # also what has expired or is undone


class Position(NamedTuple):
    """Where a table goes on. If what `witness` stands for has changed, `at` means nothing, and it begins again."""

    witness: str = ""
    at: int = 0


START = Position()


class Part(NamedTuple):
    rows: list[Record]
    following: Position | None = None


def ids_as_text(packed: bytes) -> list[str]:
    return list(map(str, unpack_ids(packed).tolist()))


def event_row(state: tuple[int | None, bool, int | None], now_ms: int, **names: str) -> Record:
    time_ms, is_active, expiry = state
    status: EventStatus = "in_force" if expiry is None or expiry > now_ms else "expired"
    return {**names, "status": status if is_active else "undone", "event_time_ms": time_ms, "expires_at_ms": expiry}
