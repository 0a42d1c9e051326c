"""Removes posts that show, reply to or mention someone who is blocked or muted, or who blocks the viewer."""

from functools import partial

import numpy as np

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.related import authors_replied_to
from feedsieve.filters.facts.shown import judged_with_shown
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import Ids

_ROLES = ("its author", "the reposted author", "the quoted author")
_RELATIONS = {
    "blocked_user_ids": "is blocked",
    "muted_user_ids": "is muted",
    "blocked_by_user_ids": "blocks the viewer",
}


class AuthorSocialgraph(Filter):
    needs_features = tuple(_RELATIONS)

    def apply(self, request: Request, batch: Batch) -> Verdict:
        return judged_with_shown(batch, partial(self._judge, request)) if hidden_authors(request) else Verdict(batch)

    def _judge(self, request: Request, batch: Batch) -> Verdict:
        verdict = Verdict(batch)
        shown = np.concatenate([batch.author_id, batch.retweeted_user_id, batch.quoted_user_id])
        replied_to, mentioned = authors_replied_to(request, batch), batch.ties("mentioned_user_ids")
        for feature, listed in hidden_authors(request).items():
            relation, found = _RELATIONS[feature], among(shown, listed).reshape(3, -1)
            for role, mask, ids in zip(_ROLES, found, shown.reshape(3, -1), strict=True):
                verdict.remove(mask, f"{role}, {{}}, {relation}", ids)
            if len(replied_to.ids):
                ids = replied_to.first_among(listed, batch)
                verdict.remove(ids != 0, f"it replies to {{}}, who {relation}", ids)
            if len(mentioned.ids) and feature != "blocked_by_user_ids":
                ids = mentioned.first_among(listed, batch)
                verdict.remove(ids != 0, f"it mentions {{}}, who {relation}", ids)
        return verdict


def hidden_authors(request: Request) -> dict[str, Ids]:
    """The lists that are not empty, by their feature's name."""
    return {name: listed for name in _RELATIONS if len(listed := getattr(request.user_features, name))}
