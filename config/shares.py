"""Gives each viewer a fixed place between 0 and 1, by which arms and samples are the same on every worker."""

from collections.abc import Mapping
from hashlib import blake2b
from itertools import pairwise
from typing import Literal

from feedsieve.config.rules import Rules
from feedsieve.config.toml_files import SettingsError

# Ranges are in whole steps, so that 0.1 + 0.2 ends where 0.3 starts.
_STEPS = 10**9


def place_of_viewer(user_id: int | str, purpose: Literal["share", "decisions"]) -> int:
    """The purposes are independent, so a sample holds each arm in proportion. Changing this would move viewers."""
    return int.from_bytes(blake2b(f"{purpose}:{user_id}".encode(), digest_size=8).digest()) % _STEPS


def places(share: float, share_from: float = 0) -> range:
    start = round(share_from * _STEPS)
    return range(start, start + round(share * _STEPS))


def arms_of(rules: Mapping[str | None, Rules]) -> list[tuple[range, str]]:
    """The places that each profile with a share takes. Raises SettingsError for ranges that do not fit."""
    arms = [(places(one.share, one.share_from), name) for name, one in rules.items() if name and one.share]
    arms.sort(key=lambda arm: arm[0].start)
    for own, name in arms:
        if own.stop > _STEPS:
            raise SettingsError(f"profiles.{name}.share: share_from and share add up to more than 1")
    for (first, name), (second, other) in pairwise(arms):
        if second.start < first.stop:
            raise SettingsError(
                f"profiles.{other}.share: its range overlaps that of profiles.{name}, which ends at "
                f"{first.stop / _STEPS:.9g}; give each profile a share_from of its own"
            )
    return arms
