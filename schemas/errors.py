"""The two ways in which reading a message fails."""

from collections.abc import Iterable
from difflib import get_close_matches


class BadInputError(ValueError):
    """The input is wrong, and trying again cannot help.

    The message is logged, so it never quotes a post's text or a muted word.
    """


class SchemaNeededError(Exception):
    """The message can be read once this schema has been fetched from the registry."""

    def __init__(self, schema_id: int) -> None:
        super().__init__(f"schema id {schema_id} is not known yet")
        self.schema_id = schema_id


def unknown_name(what: str, name: str, known: Iterable[str]) -> str:
    """Names a misspelling, with the nearest right name."""
    name, choices = name[:80], sorted(known)
    nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(choices) or 'none'}"
    return f"unknown {what} {name!r}; {hint}"
