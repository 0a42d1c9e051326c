"""What filters may ask for. streams/pipeline/lookups.py answers."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from feedsieve.config.policy import Action, Level
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Ids, SensitiveMedia

Target = tuple[Literal["post", "author"], Id]
# What is keyed by the viewer alone, and so can come in one round trip.
ViewerPart = Literal["seen", "served", "scroll", "features", "relations"]


class Subject(NamedTuple):
    """A post to judge: a candidate, or a post that a candidate shows."""

    tweet_id: Id
    author_id: Id | None = None
    labels: tuple[str, ...] = ()


class Decision(NamedTuple):
    action: Action
    label: str = ""
    on_author: bool = False


@dataclass(frozen=True)
class Engagement:
    """What an author's recent posts have earned, in total. `followers` serves where a candidate has no count."""

    posts: int
    likes: int
    reposts: int
    replies: int
    followers: int | None = None


class Fact(NamedTuple):
    """A value from the author source; None if it has none. `fetched` is false for a cached or shared one."""

    value: Any
    fetched: bool


class Seen(NamedTuple):
    """Answered with a mask, or None on failure."""

    ids: Ids


class Served(NamedTuple):
    """Answered with the ids on the viewer's other pages, or None on failure."""


class Claim(NamedTuple):
    """Records the first `size` posts as served, passing over those on another page if `recheck`.

    Answered with the indexes of the posts passed over, or None on failure.
    """

    tweet_ids: Ids
    originals: Ids
    parents: Ids
    size: int
    recheck: bool


class Scroll(NamedTuple):
    """What a cursor stands for."""

    shown: Ids  # the thread ids of the pages before it
    again: Ids  # the page that it gave last time, if it has been used
    depth: int = 0  # how many of the best posts went after scoring, for the page before
    has_expired: bool = False


class Scrolled(NamedTuple):
    """Answered with the request's Scroll, or None on failure."""


class ScrollPage(NamedTuple):
    """Records a page of the request's scroll."""

    tweet_ids: Ids
    thread_ids: Ids
    depth: int


class Staleness(NamedTuple):
    """Why a table's rows, which still apply, may not be all that there is."""

    reason: str
    has_lost_rows: bool  # else it is only behind


class StoredLabels(dict[Target, tuple[str, ...]]):
    """The live labels of each target that has any."""

    doubt: Staleness | None = None
    # If rows are lost, and it is known to be only those of some targets.
    lost_only: Collection[Target] = ()


class Labels(NamedTuple):
    """Answered with StoredLabels, or None on failure."""

    post_ids: Collection[Id]
    author_ids: Collection[Id]
    # A hint only improves a choice that vf checks later, so rows that may be missing are no failure.
    is_hint: bool = False


class Decisions(NamedTuple):
    """Answered with a Decision for each (level, tweet id) that the visibility service judged."""

    subjects: dict[Level, list[Subject]]
    sensitive_media: SensitiveMedia


class AuthorFacts(NamedTuple):
    """Answered with a Fact for each author that could be looked up."""

    fact: Literal["country", "engagement"]
    author_ids: list[Id]


class UsersCall(NamedTuple):
    """Answered with what a user's code gives, awaited if need be. What it raises is passed on, and so is a timeout."""

    call: Callable[[], Any]
    timeout_seconds: float


class Pause(NamedTuple):
    """Lets other requests have a turn if this one has run for long, and gives it up if it is past its deadline."""


Query = Pause | Seen | Served | Claim | Scrolled | ScrollPage | Labels | Decisions | AuthorFacts | UsersCall


class Answer(NamedTuple):
    """`error` is set if the lookup failed, in whole or in part."""

    value: Any
    error: str | None = None
