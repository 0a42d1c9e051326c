"""What hydrators and effects may ask for. Each table's declaration in streams/tables/ answers its own queries."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

from msgspec import Struct

from feedsieve.config.policy import Action, Level
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Ids, LabelChoice, Mask, Record, SensitiveMedia

Reply = TypeVar("Reply", covariant=True)
Target = tuple[Literal["post", "author"], Id]


class Query(Struct, Generic[Reply]):
    """A query is asked for one request. One with no fields is about its viewer, and those share a round trip."""


class Staleness(NamedTuple):
    """Why a table's rows, which still apply, may not be all that there is."""

    reason: str
    has_lost_rows: bool  # else it is only behind


UNREAD = Staleness("the lookup failed", has_lost_rows=True)


class Seen(Query[Callable[[Ids], Mask]]):
    """The reply says which of some ids the viewer has seen."""


class Served(Query[Ids]):
    """The reply is the ids on the viewer's other pages."""


class Scroll(NamedTuple):
    """What a cursor stands for."""

    shown: Ids  # the thread ids of the pages before it
    again: Ids  # the page that it gave last time, if it has been used
    depth: int = 0  # how many of the best posts went after scoring, for the page before
    has_expired: bool = False


class Scrolled(Query[Scroll]):
    """The reply is what the request's cursor stands for."""


class ViewerRow(NamedTuple):
    features: Record  # empty if none are stored
    staleness: Staleness | None = None


class StoredFeatures(Query[ViewerRow]):
    """The reply is the viewer's stored user_features."""


class Relations(NamedTuple):
    ids: dict[str, Ids]  # by the field of user_features that they add to
    words: list[str]  # oldest first
    staleness: Staleness | None = None


class StoredRelations(Query[Relations]):
    """The reply is the viewer's relations that hold at the request's time."""


class Claim(Query[list[int]]):
    """Records the first `size` posts as served, passing over those on another page if `recheck`.

    The reply is the indexes of the posts passed over.
    """

    tweet_ids: Ids
    originals: Ids
    parents: Ids
    size: int
    recheck: bool


class ScrollPage(Query[None]):
    """Records a page of the request's scroll."""

    tweet_ids: Ids
    thread_ids: Ids
    depth: int


class StoredLabels(dict[Target, tuple[str, ...]]):
    """The live labels of each target that has any."""

    staleness: Staleness | None = None
    # If rows are lost, and it is known to be only those of some targets.
    lost_only: Collection[Target] = ()


class Labels(Query[StoredLabels]):
    post_ids: Collection[Id]
    author_ids: Collection[Id]


class PostRows(NamedTuple):
    rows: list[bytes | None]  # for each id its row, or NO_ROW, or None where it is not known whether there is one
    staleness: Staleness | None = None


class StoredPosts(Query[PostRows]):
    """The reply reflects every write that was done before the stage's first such query."""

    post_ids: list[Id]
    is_first: bool


class CachedFacts(Query[dict[Id, bytes]]):
    """The reply is what the cache of the author source holds on these authors."""

    fact: str
    author_ids: list[Id]


class FactsToCache(Query[None]):
    fact: str
    values: dict[Id, bytes]


class Subject(NamedTuple):
    """A post to judge: a candidate, or a post that a candidate shows."""

    tweet_id: Id
    author_id: Id | None = None
    labels: tuple[str, ...] = ()


class Decision(NamedTuple):
    action: Action
    label: str = ""
    on_author: bool = False
    is_chosen: bool = False  # by the viewer, where the policy alone says otherwise


class Choices(NamedTuple):
    """The viewer's, with the strictest in place of any that could not be read."""

    sensitive_media: SensitiveMedia
    by_label: Mapping[str, LabelChoice]
    restricted: bool
    otherwise: LabelChoice | None = None  # for a label that is not in `by_label`


@dataclass(frozen=True)
class Engagement:
    """What an author's recent posts have earned, in total. `followers` serves where a candidate has no count."""

    posts: int
    likes: int
    reposts: int
    replies: int
    followers: int | None = None


class Decisions(Query[dict[tuple[Level, Id], Decision]]):
    """The reply has a decision for each level and post that the visibility service judged."""

    subjects: dict[Level, list[Subject]]
    choices: Choices


class Found(NamedTuple):
    """Facts in the order of a query's authors. `fetched` is false for a cached or shared fact.

    Countries are codes into `names`, which has "" for an author with none. Histories are the rows posts, likes,
    reposts, replies and followers, with -1 where there is none.
    """

    values: Ids
    fetched: Mask
    names: Sequence[str] = ()


class AuthorFacts(Query[Found]):
    """The author source answers it, or its cache."""

    fact: Literal["country", "engagement"]
    author_ids: list[Id]
