"""Loaded into a worker as a filter, this breaks it on purpose: every answer takes itself for the first."""

from feedsieve.streams.agents.late_scores.first_scores import FirstScores
from tests.faults.deadly import Deadly as Explodes

__all__ = ["Explodes"]

first = FirstScores._first


async def first_unless_proposed(self, digest, asker, proposed):
    found = await first(self, digest, asker, proposed)
    return proposed or found


FirstScores._first = first_unless_proposed
