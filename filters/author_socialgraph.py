"""Removes posts whose author, reposted author or quoted author is blocked, muted or blocks the viewer."""

import numpy as np

from feedsieve.filters.base import Filter
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.idsets import among

_ROLES = ("its author", "the reposted author", "the quoted author")
_RELATIONS = {
    "blocked_user_ids": "is blocked",
    "muted_user_ids": "is muted",
    "blocked_by_user_ids": "blocks the viewer",
}


class AuthorSocialgraph(Filter):
    needs_features = tuple(_RELATIONS)

    def apply(self, request: Request, batch: Batch) -> Verdict:
        authors = np.concatenate([batch.author_id, batch.retweeted_user_id, batch.quoted_user_id])
        verdict = Verdict(batch)
        for feature, relation in _RELATIONS.items():
            if len(listed := getattr(request.user_features, feature)):
                found = among(authors, listed).reshape(3, -1)
                for role, mask, ids in zip(_ROLES, found, authors.reshape(3, -1), strict=True):
                    verdict.remove(mask, f"{role}, {{}}, {relation}", ids)
        return verdict
