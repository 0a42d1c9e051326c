"""A post's tags for rules: those that its producer gave, and those that follow from its fields."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from feedsieve.filters.facts.fields import ABOVE_AUTHOR_FIELDS, ABOVE_FIELDS, is_in_network, is_known, is_repost
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.tag_index import tags_like
from feedsieve.schemas.model.records import Ids, Mask, Rule
from feedsieve.schemas.model.tag_patterns import TagList, TagPatterns


def _gives(*names: str) -> Callable[[Request, Columns], Mask]:
    def any_id(request: Request, posts: Columns) -> Mask:
        found = np.zeros(len(posts), np.bool_)
        found[posts.ties(*names).rows] = True
        return found

    return any_id


def _replies_to_a_stranger(request: Request, posts: Columns) -> Mask:
    """It looks past the author's own replies, to the nearest other author."""
    rows, ids, _ = posts.ties(*ABOVE_AUTHOR_FIELDS)
    is_other, nearest = ids != posts.author_id[rows], np.zeros(len(posts), np.int64)
    nearest[rows[is_other][::-1]] = ids[is_other][::-1]
    return np.logical_and(nearest, ~is_known(request, nearest))


def _is_by_a_stranger(request: Request, posts: Columns) -> Mask:
    writers = np.where(is_repost(posts), posts.retweeted_user_id, posts.author_id)
    is_followed = posts.is_true("in_network") & (writers == posts.author_id)
    return np.asarray(~(is_known(request, writers) | is_followed))


_DERIVED: dict[str, Callable[[Request, Columns], Mask]] = {
    "has:media": lambda _, posts: posts.is_true("has_media"),
    "is:by_stranger": _is_by_a_stranger,
    "is:out_of_network": lambda request, posts: ~is_in_network(request, posts),
    "is:quote": _gives("quoted_tweet_id", "quoted_user_id"),
    "is:reply": _gives(*ABOVE_FIELDS, "in_reply_to_user_id"),
    "is:reply_to_stranger": _replies_to_a_stranger,
    "is:repost": _gives("retweeted_tweet_id", "retweeted_user_id"),
}
_DERIVED_NAMES = sorted(_DERIVED)
_BY_FOLLOWS = ["is:by_stranger", "is:out_of_network", "is:reply_to_stranger"]
_MOST_NAMED = 30


Wanted = str | TagPatterns


def needed_by(rule: Rule) -> list[Wanted]:
    """A post must have each of these."""
    any_tags = rule.get("any_tags")
    return [*([TagList.of(any_tags).patterns] if any_tags else ()), *(rule["tags"] or ())]


def depends_on_follows(tags: Sequence[Wanted] | None) -> bool:
    return any(tags_like(tag, _BY_FOLLOWS) for tag in tags or ())


class Tags:
    def __init__(self, request: Request, posts: Columns) -> None:
        self._request = request
        self._posts = posts
        self._known: dict[Wanted, Mask] = {}
        self._firsts: dict[Wanted, tuple[list[str], Ids]] = {}

    def has(self, tag: Wanted) -> Mask:
        if (key := _folded(tag)) not in self._known:
            found = self._posts.has_tag(tag) if isinstance(tag, str) else self._first_tags(tag)[1] >= 0
            for name in _derived_like(tag):
                found |= _DERIVED[name](self._request, self._posts)
            self._known[key] = found
        return self._known[key]

    def named(self, tag: Wanted, tagged: Mask) -> Iterator[tuple[str, Mask]]:
        """For a reason: splits posts that have the tag by what it stands for. The last part is all of them."""
        if not isinstance(tag, str) or "*" in tag:
            names, firsts = self._first_tags(tag)
            for place in np.unique(firsts[tagged & (firsts >= 0)])[:_MOST_NAMED].tolist():
                yield names[place], tagged & (firsts == place)
            for name in _derived_like(tag):
                yield name, tagged & self.has(name)
        yield tag if isinstance(tag, str) else "with one of its any_tags", tagged

    def _first_tags(self, tag: Wanted) -> tuple[list[str], Ids]:
        if (key := _folded(tag)) not in self._firsts:
            self._firsts[key] = self._posts.first_tags(tag)
        return self._firsts[key]


def _folded(tag: Wanted) -> Wanted:
    return tag.casefold() if isinstance(tag, str) else tag


def _derived_like(tag: Wanted) -> list[str]:
    return [_DERIVED_NAMES[place] for place in tags_like(tag, _DERIVED_NAMES)]
