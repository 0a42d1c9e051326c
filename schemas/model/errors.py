"""The ways in which reading or writing a message fails."""

from collections.abc import Iterable
from difflib import get_close_matches

from feedsieve.schemas.catalog import Kind


class BadInputError(ValueError):
    """The input is wrong, and trying again cannot help.

    The message is logged, so it never quotes a post's text or a muted word.
    """


class SchemaNeededError(Exception):
    """The work can go on once the registry has been asked: for the schema of an id, or for the id of a version."""

    def __init__(self, wanted: int | tuple[Kind, int]) -> None:
        super().__init__(f"the schema registry has yet to be asked about {wanted}")
        self.wanted = wanted


class NeedsLaterVersionError(Exception):
    """The record uses something that the version being written cannot hold."""


def misspelling(name: str, missing: Iterable[str]) -> str | None:
    """The missing field that an extra one is likely meant as."""
    return next(iter(get_close_matches(name.lower(), missing, n=1, cutoff=0.85)), None)


def unknown_name(what: str, name: str, known: Iterable[str]) -> str:
    """Names a misspelling, with the nearest right name."""
    name, choices = name[:80], sorted(known)
    nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(choices) or 'none'}"
    return f"unknown {what} {name!r}; {hint}"
