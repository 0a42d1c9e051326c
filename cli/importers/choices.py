"""A viewer's features, as they are gathered from saved preferences, and kept within the limits."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.fields import WRONG_SHAPE, describe
from feedsieve.cli.output import complain
from feedsieve.schemas.checks import MAX_RULE_NAME_CHARS, MAX_RULES, check_record
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import record_from_json

_MAX_LEFT_NAMED = 1000


def given(value: Any) -> Any:
    """Without the fields that are null."""
    if isinstance(value, dict):
        return {name: given(item) for name, item in value.items() if item is not None}
    return [given(item) for item in value] if isinstance(value, list) else value


class Choices:
    """Adds one file's choices to `features`, and names on standard error what it must leave."""

    def __init__(self, features: Record, file: InputFile) -> None:
        self.features = features
        self._file = file
        self._left: set[str] = set()
        self._place = ""
        ruled = sum(len(rule.get("words", ())) for rule in features.get("rules", ()))
        self._word_count = len(features.get("muted_keywords", ())) + ruled

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """A bad part costs only itself."""
        outer, self._place = self._place, f"{self._place}, {place}".removeprefix(", ")
        try:
            yield
        except WRONG_SHAPE as error:
            self._file.reject(self._place, describe(error))
            self._file.patience.spend()
        finally:
            self._place = outer

    def leave(self, what: str, why: str) -> None:
        line = f"{self._file.name}: not carried over: {what}: {why}"
        if line not in self._left and len(self._left) < _MAX_LEFT_NAMED:
            self._left.add(line)
            complain(line)

    def fitting_words(self, what: str, words: Iterable[str]) -> list[str]:
        limits, fitting = self._file.limits, []
        for word in filter(None, words):
            if len(word) > limits.muted_word_chars:
                self.leave(what, f"it has over {limits.muted_word_chars:,} characters (limits.muted_word_chars)")
            elif self._word_count >= limits.muted_words:
                self.leave(what, f"a viewer has at most {limits.muted_words:,} words (limits.muted_words)")
            else:
                self._word_count += 1
                fitting.append(word)
        return fitting

    def extend(self, name: str, values: list[Any]) -> None:
        if values:
            viewer = record_from_json("viewer", {name: values})
            check_record("viewer", viewer, self._file.limits)
            self.features.setdefault(name, []).extend(given(viewer["user_features"][name]))

    def add_rule(self, what: str, /, **rule: Any) -> None:
        """An empty list would be no condition at all, where the network means that nothing matches."""
        if [] in rule.values():
            return
        if len(self.features.get("rules", ())) >= MAX_RULES:
            self.leave(what, f"a viewer has at most {MAX_RULES} rules")
        else:
            self.extend("rules", [rule | {"name": rule["name"].strip()[:MAX_RULE_NAME_CHARS] or what}])
