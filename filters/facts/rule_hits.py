"""Which posts a rule hits, and how to say so. A rule hits when every condition that it gives holds."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.facts.fields import SHOWN_AUTHOR_FIELDS, THREAD_FIELDS, is_repost, is_viewers_own
from feedsieve.filters.facts.tags import Tags, Wanted, needed_by
from feedsieve.filters.facts.texts import Matches
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns, Ties
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import Ids, Mask, On, Rule
from feedsieve.schemas.wire.plans import hashes_of

_ID_CONDITIONS: dict[Literal["author_ids", "user_ids", "post_ids"], tuple[str, str]] = {
    # How it is said with the id that hit, and without.
    "author_ids": ("its author is {}", "its author is listed"),
    "user_ids": ("it is by, shows or replies to {}", "it is by, shows or replies to someone listed"),
    "post_ids": ("it is, quotes or shares a thread with {}", "it is, quotes or shares a thread with a listed post"),
}
_POST: On = "post"


class _Hit(NamedTuple):
    posts: Mask
    what: str
    evidence: Ids | None
    on: On


class RuleJudge:
    """Works out each fact about the posts once, when a rule first needs it."""

    def __init__(self, request: Request, candidates: Candidates, posts: Columns) -> None:
        self._candidates = candidates
        self._posts = posts
        self._tags = Tags(request, posts)
        self._is_by_others = ~is_viewers_own(request, posts)

    def hits(self, rule: Rule, words: Matches | None, posts: Mask, is_operators: bool) -> Iterator[_Hit]:
        """Among these posts. `words` is for a rule that has some."""
        posts, said, evidence = self._by_ids(rule, posts & self._not_spared(rule, is_operators))
        for wanted in (needed := needed_by(rule)):
            posts = posts & self._tags.has(wanted)
        for tag in rule["unless_tags"] or ():
            posts = posts & ~self._tags.has(tag)
        if not posts.any():
            return
        for match, on, matched in [("", _POST, posts)] if words is None else self._by_words(words, posts):
            for tags, tagged in self._by_tags(rule, needed, matched):
                parts = [literal(match, evidence), *said, literal(tags, evidence)]
                yield _Hit(tagged, ", and ".join(filter(None, parts)), evidence, on)

    def _not_spared(self, rule: Rule, is_operators: bool) -> Mask:
        """The viewer's own posts are spared, but reposting or quoting must not open what the operator took down."""
        if not is_operators:
            return self._is_by_others
        judged = self._is_by_others | is_repost(self._posts)
        return judged | among(self._posts.quoted_tweet_id, hashes_of(ids)) if (ids := rule["post_ids"]) else judged

    def _by_ids(self, rule: Rule, posts: Mask) -> tuple[Mask, list[str], Ids | None]:
        said, evidence = [], None
        for name, (with_id, without) in _ID_CONDITIONS.items():
            if listed := rule[name]:
                found = getattr(self, f"_{name}").first_among(hashes_of(listed), len(posts))
                posts = posts & (found != 0)
                said.append(with_id if evidence is None else without)
                evidence = found if evidence is None else evidence
        return posts, said, evidence

    def _by_words(self, matches: Matches, posts: Mask) -> Iterator[tuple[str, On, Mask]]:
        for where, on, word, indexes in matches.by_word(posts):
            matched = np.zeros(len(posts), np.bool_)
            matched[indexes] = True
            yield f'{where} matches "{word}"', on, matched

    def _by_tags(self, rule: Rule, needed: list[Wanted], posts: Mask) -> Iterator[tuple[str, Mask]]:
        """Says the tags of posts that the rule hits."""
        unless = [f"it is not tagged {' or '.join(rule['unless_tags'])}"] if rule["unless_tags"] else []
        if not needed:
            yield "".join(unless), posts
            return
        first, others = needed[0], list(map(str, needed[1:]))
        for name, tagged in self._tags.named(first, posts):
            yield ", and ".join([f"it is tagged {' and '.join([name, *others])}", *unless]), tagged

    @cached_property
    def _author_ids(self) -> Ties:
        return self._posts.ties("author_id")

    @cached_property
    def _user_ids(self) -> Ties:
        return self._posts.ties(*SHOWN_AUTHOR_FIELDS).plus(self._candidates.authors_replied_to(self._posts))

    @cached_property
    def _post_ids(self) -> Ties:
        return self._posts.ties(*THREAD_FIELDS, "quoted_tweet_id")


def literal(text: str, evidence: Ids | None) -> str:
    """In a reason with evidence, braces would stand for that."""
    return text if evidence is None else text.replace("{", "(").replace("}", ")")
