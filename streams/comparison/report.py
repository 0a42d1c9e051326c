"""Adds up the changes of many requests."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import get_args

from feedsieve.config import Settings
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Record
from feedsieve.streams.comparison.changes import Change, ChangeKind
from feedsieve.streams.pipeline.in_memory import Result

_EXAMPLES = 3


@dataclass
class _Touched:
    requests: int = 0
    viewers: set[Id] = field(default_factory=set)

    def add(self, user_id: Id) -> None:
        self.requests += 1
        self.viewers.add(user_id)

    def counts(self) -> Record:
        return {"requests": self.requests, "viewers": len(self.viewers)}


@dataclass
class _OfCause(_Touched):
    posts: int = 0
    in_feeds: int = 0
    examples: dict[Id, Record] = field(default_factory=dict)


class Report:
    def __init__(self, a: Settings, b: Settings) -> None:
        self.notes: list[str] = []  # what a reader must know to trust the figures
        self._digests = {"a_settings": a.digest, "b_settings": b.digest}
        self._compared, self._changed = _Touched(), _Touched()
        self._causes: defaultdict[tuple[ChangeKind, str], _OfCause] = defaultdict(_OfCause)
        self._profiles: defaultdict[tuple[str | None, str | None], _Touched] = defaultdict(_Touched)
        self._removed: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])
        self._left_out: Counter[str] = Counter()
        self._first_left_out: dict[str, str] = {}
        if sides := [name for name, one in (("A", a), ("B", b)) if one.scorer == "external"]:
            self.notes.append(
                f"under {' and '.join(sides)} the baseline stands in for the outside scorer, "
                "so which posts reach the page may differ from the real feeds"
            )

    @property
    def has_left_out(self) -> bool:
        return bool(self._left_out)

    def leave_out(self, reason: str, example: str) -> None:
        self._left_out[reason] += 1
        self._first_left_out.setdefault(reason, example)

    def add(self, a: Result, b: Result, changes: list[Change]) -> None:
        assert a.decision and b.decision
        user_id, request_id = a.decision["user_id"], a.decision["request_id"]
        self._compared.add(user_id)
        if a.feed["posts"] != b.feed["posts"]:
            self._changed.add(user_id)
        self._profiles[a.decision["profile"], b.decision["profile"]].add(user_id)
        for side, result in enumerate((a, b)):
            for count in result.feed["funnel"]:
                self._removed[count["filter"]][side] += count["removed"]
        for key in dict.fromkeys((change.kind, change.cause) for change in changes):
            self._causes[key].add(user_id)
        for change in changes:
            of_cause, post_id = self._causes[change.kind, change.cause], change.post["tweet_id"]
            of_cause.posts += 1
            of_cause.in_feeds += change.is_in_a_feed
            if len(of_cause.examples) < _EXAMPLES and post_id not in of_cause.examples:
                post = {"tweet_id": post_id, "author_id": change.post["author_id"], "reason": change.reason}
                of_cause.examples[post_id] = {"request_id": request_id, "user_id": user_id, **post}

    def as_record(self) -> Record:
        causes: list[Record] = [
            {"change": kind, "cause": cause, "posts": one.posts, "in_feeds": one.in_feeds, **one.counts()}
            | {"examples": list(one.examples.values())}
            for (kind, cause), one in self._causes.items()
        ]
        causes.sort(key=lambda one: (get_args(ChangeKind).index(one["change"]), -one["posts"], one["cause"]))
        return {
            **self._digests,
            "compared": self._compared.counts(),
            "changed": self._changed.counts(),
            "causes": causes,
            "filters": [{"filter": name, "a": a, "b": b} for name, (a, b) in self._removed.items()],
            "profiles": [{"a": a, "b": b, **one.counts()} for (a, b), one in self._profiles.items()],
            "left_out": [
                {"reason": reason, "requests": count, "example": self._first_left_out[reason]}
                for reason, count in self._left_out.most_common()
            ],
            "notes": self.notes,
        }
