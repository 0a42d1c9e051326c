"""Loaded into a worker as a filter, this breaks it on purpose: a message counts as done when it is taken."""

from feedsieve.streams.agents.offsets import OffsetLedger
from tests.faults.deadly import Deadly as Explodes

__all__ = ["Explodes"]

begin = OffsetLedger.begin
OffsetLedger.begin = lambda self, *message: (begin(self, *message), self.finish(*message))
