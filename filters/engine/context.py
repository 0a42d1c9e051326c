"""What the steps know of one request. All that one step tells a later one is a field here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from msgspec import Struct
from msgspec.structs import replace

from feedsieve.filters.engine.failures import Failure
from feedsieve.filters.engine.queries import Query, Relations, Reply, Staleness
from feedsieve.filters.facts.author_report import AuthorReport
from feedsieve.filters.facts.candidates import Candidates, Witness
from feedsieve.filters.facts.texts import Matches
from feedsieve.schemas import Id, Request
from feedsieve.schemas.columns.scanned_request import ScannedRequest
from feedsieve.schemas.model.records import FilterCount, Record


class Carried(Struct, omit_defaults=True):
    """What later stages need, and a request has no field for. It is a stored format: fields are only ever added."""

    authors: list[tuple[Id, Id]] = []  # each candidate that a kept one shows or replies to, and its author
    labels: list[tuple[Id, list[str]]] = []  # of removed candidates that a kept one answers for
    witnesses: list[Witness] = []  # the rest of what those say
    again: list[int] = []  # the page that this cursor gave before, as in a column
    depth: int = 0  # how many of the best posts went after scoring, for the scroll's page before
    has_withheld: bool = False  # posts were removed only because data that could forbid them was missing
    rules: list[Record] = []  # the viewer's stored warning rules, where the request's version has no rules
    features: str = ""  # other stored features that its version lacks, as a Viewer record in base64
    old_features: list[str] = []  # the fields of user_features that came from a table that was behind
    sent_at_ms: int = 0  # by Kafka, where requested_at_ms says otherwise
    call: str = ""  # the request's feedsieve-call header
    tried_at_ms: int = 0  # the request's Kafka time, only if the baseline may stand in for an outside scorer
    revisions: str | None = None  # with posts by id: those of the rows that were judged, as uint32 in base64
    baseline: bytes = b""  # and their baseline scores, as doubles, which spares that stage the table
    lenders: list[tuple[Id, bytes]] = []  # removed candidates, as they were sent, that filling in the kept ones needs
    settings: str = ""  # the digest of those under which pre-scoring ran
    profile: str = ""  # the one that the request named, or its viewer's arm
    gets_decision: bool = False
    ledger: list[bytes] = []  # the context's, while it is in a message that has room for bytes
    kept_authors: bytes = b""  # for a decision by id, since the visibility stage fills in only the best posts
    cut_off_ms: int | None = None  # of a scroll by time, after its first page
    more_warnings: list[tuple[int, list[str]]] = []  # those after a post's first, by its place in the message


class Lookups(Protocol):
    """The world outside, for one request in one stage."""

    async def answer(self, query: Query[Reply]) -> tuple[Reply | None, str | None]:
        """The reply, and why the lookup failed if it did. One that failed only in part has both."""

    async def call_users_code(self, call: Callable[[], Any], timeout_seconds: float) -> Any:
        """Awaits what the call gives, if need be. What it raises is passed on, and so is a timeout."""

    async def pause(self) -> None:
        """Lets other requests have a turn if this one has run for long, and gives it up if it is past its deadline."""


@dataclass(slots=True)
class Context:
    lookups: Lookups
    request: Request
    scanned: ScannedRequest
    candidates: Candidates
    has_all_candidates: bool  # else it came in a message from an earlier stage
    attempt: int
    traceparent: str | None
    carried: Carried
    unknown_features: list[str]  # the fields of user_features that a failed lookup left unknown
    funnel: list[FilterCount]
    degraded: list[str]
    warnings: dict[int, list[str]] = field(default_factory=dict)  # by a post's row in the message
    relations: Relations | None = None  # those that were added to the request's features
    # What each stage so far has decided. A page that came as text stays so until it is needed.
    ledger: Sequence[bytes | str] = ()

    # These hold for one stage.
    lists_every_cause: bool = False  # as `check` does; a feed needs only a post's first
    mute_matches: Matches | None = None
    author_report: AuthorReport | None = None
    top_k: int = 0  # how many of the best posts this round judges
    next_cursor: str | None = None

    # These hold for the step that is running.
    failure: Failure | None = None
    lacks_data: bool = False  # it judges on less than it should, though nothing failed

    def fork(self, lookups: Lookups) -> "Context":
        """A context for the next stage or round. This one stays as it is, since either may be tried twice."""
        return Context(
            lookups,
            self.request,
            self.scanned,
            self.candidates,
            self.has_all_candidates,
            self.attempt,
            self.traceparent,
            replace(self.carried),
            self.unknown_features,
            [*self.funnel],
            [*self.degraded],
            {**self.warnings},
            self.relations,
            self.ledger,
        )

    async def ask(self, query: Query[Reply], *, may_be_stale: bool = False) -> Reply | None:
        """Gives None if the lookup failed, and the step must then judge without it: its on_error does not apply.

        The step is listed in `degraded` for that, and also for a reply from a table that is stale.
        """
        reply, problem = await self.lookups.answer(query)
        if not may_be_stale and (staleness := getattr(reply, "staleness", None)):
            self.lacks_data, problem = True, staleness.reason if staleness.has_lost_rows else problem
        if problem:
            self.failure = Failure("lookup_failed", problem)
        return reply

    def note_staleness(self, features: list[str], staleness: Staleness | None) -> None:
        """The filters that need these fields of user_features will be listed in `degraded`."""
        if staleness and staleness.has_lost_rows:
            self.unknown_features = list(dict.fromkeys([*self.unknown_features, *features]))
        elif staleness:
            self.carried.old_features = list(dict.fromkeys([*self.carried.old_features, *features]))
