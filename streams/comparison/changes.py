"""What differs between two results of one request, by the causes in their decisions."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from feedsieve.config import Settings
from feedsieve.schemas import Id
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.model.records import Record
from feedsieve.streams.pipeline.in_memory import Result

ChangeKind = Literal[
    "removed", "served", "warned", "unwarned", "shadowed", "unshadowed", "removed_off_page", "spared_off_page"
]

# These cut for want of room, and have nothing against the post.
_FOR_ROOM = ("top_k", "feed_size")


class Change(NamedTuple):
    kind: ChangeKind
    cause: str
    post: Record  # its entry in the decision that has this cause
    result: Result  # whose decision that is
    is_in_a_feed: bool

    @property
    def reason(self) -> str:
        """The reason is for people, and may quote the viewer."""
        post, result = self.post, self.result
        if post["fate"] == "served":
            return result.feed["posts"][post["place"] - 1]["warning"] or ""
        named = result.removed if post["fate"] == "removed" else result.shadowed
        reasons = [one["reason"] for one in named if all(one[key] == post[key] for key in ("tweet_id", "filter"))]
        # Several rules in shadow may name one post, and a rule's reason has its name.
        name = self.cause.partition(":")[2]
        return next((one for one in reasons if name in one), reasons[-1] if reasons else "")


def with_every_decision(settings: Settings) -> Settings:
    decisions = settings.decisions.model_copy(update={"enabled": True, "sample_rate": 1.0})
    return settings.model_copy(update={"decisions": decisions})


def changes_between(a: Result, b: Result) -> Iterator[Change]:
    """Both results must come from settings `with_every_decision`."""
    (before, shadows_before), (after, shadows_after) = _entries(a), _entries(b)
    for post_id, old in before.items():
        new = after[post_id]
        was_served, is_served = old["fate"] == "served", new["fate"] == "served"
        if was_served and not is_served:
            yield Change("removed", new["cause"], new, b, True)
        elif is_served and not was_served:
            yield Change("served", old["cause"], old, a, True)
            if new["cause"] == old["cause"]:  # what removed it now warns of it
                yield Change("warned", new["cause"], new, b, True)
        elif new["cause"] == old["cause"]:
            continue
        elif is_served and new["cause"]:
            yield Change("warned", new["cause"], new, b, True)
        elif is_served:
            yield Change("unwarned", old["cause"], old, a, True)
        elif new["filter"] not in _FOR_ROOM:
            yield Change("removed_off_page", new["cause"], new, b, False)
        elif old["filter"] not in _FOR_ROOM:
            yield Change("spared_off_page", old["cause"], old, a, False)

    def is_in_a_feed(post_id: Id) -> bool:
        return "served" in (before[post_id]["fate"], after[post_id]["fate"])

    for (post_id, cause), post in shadows_after.items():
        if (post_id, cause) not in shadows_before:
            yield Change("shadowed", cause, post, b, is_in_a_feed(post_id))
    for (post_id, cause), post in shadows_before.items():
        if (post_id, cause) not in shadows_after:
            yield Change("unshadowed", cause, post, a, is_in_a_feed(post_id))


def _entries(result: Result) -> tuple[dict[Id, Record], dict[tuple[Id, str], Record]]:
    """Gives each id's real fate, which is that of the copy that got furthest, and then the entries in shadow."""
    assert result.decision
    posts = result.decision["posts"]
    real = {one["tweet_id"]: one for fate in ("removed", "served") for one in posts if one["fate"] == fate}
    return real, {(one["tweet_id"], one["cause"]): one for one in posts if one["fate"] == "shadowed"}


def by_request(a: Result, b: Result, changes: list[Change]) -> Record:
    """Gives both feeds' ids, the posts whose filter differs, and the changes by cause."""
    before, after, by_cause = _fates(a), _fates(b), dict[tuple[str, str], list[Id]]()
    for change in changes:
        by_cause.setdefault((change.kind, change.cause), []).append(change.post["tweet_id"])
    return {
        "request_id": a.feed["request_id"],
        "a_tweet_ids": [post["tweet_id"] for post in a.feed["posts"]],
        "b_tweet_ids": [post["tweet_id"] for post in b.feed["posts"]],
        "changes": [
            {"tweet_id": old.as_spelt, "a": old.name, "b": new.name, "reason": new.reason or old.reason}
            for post_id, old in before.items()
            if (new := after[post_id]).name != old.name
        ],
        "user_id": a.feed["user_id"],
        "causes": [{"change": kind, "cause": cause, "tweet_ids": ids} for (kind, cause), ids in by_cause.items()],
    }


class _Fate(NamedTuple):
    as_spelt: Id
    name: str
    reason: str


def _fates(result: Result) -> dict[Id, _Fate]:
    """Of an id's copies, the one that got furthest counts."""
    fates = {one["tweet_id"]: _Fate(one["tweet_id"], one["filter"], one["reason"]) for one in result.removed}
    for post in result.feed["posts"]:
        name = "served with a warning" if post["warning"] else "served"
        fates[as_id(post["tweet_id"])] = _Fate(post["tweet_id"], name, post["warning"] or "")
    return fates
