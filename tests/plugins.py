"""Filters that misbehave on purpose."""

import numpy as np

from feedsieve.filters import Filter, PostFilter, Verdict


class Explodes(PostFilter):
    """Raises, quoting the text, on a post that says "boom"."""

    def reject(self, request, post):
        if "boom" in (post.text or ""):
            raise KeyError(post.text)


class Misshapen(Filter):
    def __init__(self, shape):
        self.shape = shape

    def apply(self, request, batch):
        return {
            "short": lambda: np.ones(len(batch) - 1, bool),
            "integers": lambda: np.arange(len(batch)),
            "square": lambda: np.ones((len(batch), len(batch)), bool),
            "none": lambda: None,
            "scalar": lambda: np.True_,
            "other batch": lambda: Verdict(batch.select(np.array([0]))),
            "bad reason": lambda: Verdict(batch).remove_each([True] * len(batch)),
            "bad evidence": lambda: Verdict(batch).remove(batch.tweet_id > 0, "{}", batch.score),
        }[self.shape]()


class KeepsOdd(Filter):
    def apply(self, request, batch):
        return batch.tweet_id % 2 == 1
