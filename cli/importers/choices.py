"""A viewer's features, as they are gathered from that person's files, and kept within the limits."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.gathering import Gathering
from feedsieve.config.policy import Policy
from feedsieve.schemas.checks import MAX_ANY_TAGS, MAX_LABEL_CHOICES, MAX_RULE_NAME_CHARS, MAX_RULES, check_record
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import checked_id, record_from_json

BLOCKS, MUTES, FOLLOWS = "blocked_user_ids", "muted_user_ids", "followed_user_ids"
ROLES = {"blocks": BLOCKS, "mutes": MUTES, "follows": FOLLOWS}
_ROLE_IN_NAME = {BLOCKS: r"(?<!un)block", MUTES: r"(?<![a-z])mut(e|ing)", FOLLOWS: r"follow(s|ing|ed)"}
_BY_FOLLOWS = {"is:by_stranger", "is:reply_to_stranger"}


def given(value: Any) -> Any:
    """Without the fields that are null."""
    if isinstance(value, dict):
        return {name: given(item) for name, item in value.items() if item is not None}
    return [given(item) for item in value] if isinstance(value, list) else value


class Pending(Protocol):
    """Choices that depend on each other, and so wait for the last file."""

    def finish(self, choices: "Choices") -> None: ...


P = TypeVar("P", bound=Pending)


class Choices(Gathering):
    def __init__(
        self, files: list[InputFile], roles: dict[str, str], words: Sequence[str], policy: Policy, *, has_posts: bool
    ) -> None:
        super().__init__(files)
        self.features: Record = {"muted_keywords": list(words)} if words else {}
        self.own: Record = {}  # settings that were written for feedsieve itself, which beat a network's
        self.policy = policy
        self.has_posts = has_posts  # whether the features go into requests, and not into a record for the table
        # For each list of users, those on it by their Mastodon address. Only posts can tell their ids.
        self.addresses: dict[str, set[str]] = defaultdict(set)
        self.known_labels: set[str] = set()  # those of lists whose members were given too
        self._roles = roles
        self._word_count = len(self.features.get("muted_keywords", ()))
        self._users: dict[str, dict[str, None]] = {}
        self._grouped: dict[tuple[Any, ...], tuple[InputFile, dict[Any, None]]] = {}
        self._pending: dict[type, tuple[InputFile, Any]] = {}

    @property
    def stated_role(self) -> str | None:
        """The list that the file is for, as in --viewer blocks=FILE."""
        return self._roles.get(self.file.path)

    @property
    def named_role(self) -> str | None:
        """The list that the file's name speaks of, if it is only one."""
        name = Path(self.file.path).name.lower()
        roles = [role for role, pattern in _ROLE_IN_NAME.items() if re.search(pattern, name)]
        return roles[0] if len(roles) == 1 else None

    @property
    def asks_for_strangers(self) -> bool:
        return any(_BY_FOLLOWS.intersection(rule.get("tags", ())) for rule in self.features.get("rules", ()))

    def pending(self, kind: type[P]) -> P:
        if kind not in self._pending:
            self._pending[kind] = self.file, kind()
        found: P = self._pending[kind][1]
        return found

    def fitting_words(self, what: str, words: Iterable[str]) -> list[str]:
        limits, fitting = self.file.limits, []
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
            check_record("viewer", viewer, self.file.limits)
            self.features.setdefault(name, []).extend(given(viewer["user_features"][name]))
            self.took(is_new=False)

    def add_user(self, role: str, user_id: object) -> None:
        role = self.stated_role or role
        users, limit = self._users.setdefault(role, {}), self.file.limits.list_ids
        if (key := str(checked_id(user_id, "the account's id"))) not in users and len(users) >= limit:
            self.leave(f"some of {role}", f"a list has at most {limit:,} ids (limits.list_ids)")
        else:
            self.took(is_new=key not in users)
            users[key] = None

    def choose(self, label: str, choice: str) -> None:
        chosen = self.features.setdefault("label_choices", {})
        if label not in chosen and len(chosen) >= MAX_LABEL_CHOICES:
            self.leave("some choices for labels and lists", f"a viewer has at most {MAX_LABEL_CHOICES:,}")
        else:
            chosen[label] = choice
        self.took(is_new=False)

    def add_rule(self, what: str, /, **rule: Any) -> None:
        """An empty list would be no condition at all, where the network means that nothing matches."""
        if [] in rule.values():
            return
        if len(self.features.get("rules", ())) >= MAX_RULES:
            self.leave(what, f"a viewer has at most {MAX_RULES} rules")
        else:
            self.extend("rules", [rule | {"name": rule["name"].strip()[:MAX_RULE_NAME_CHARS] or what}])

    def add_to_rule(self, condition: str, values: Iterable[Any], /, **rule: Any) -> None:
        """Values that agree in the rest of their rule share it, since a viewer has only so many. Lists are tuples."""
        _, known = self._grouped.setdefault((condition, *rule.items()), (self.file, {}))
        before = len(known)
        known.update(dict.fromkeys(values))
        self.took(is_new=len(known) > before)

    def finish(self) -> None:
        for role, users in self._users.items():
            self.features[role] = list(dict.fromkeys([*map(str, self.features.get(role, ())), *users]))
        for (condition, *fields), (self.file, known) in self._grouped.items():  # noqa: B020
            rule: Record = {name: list(value) if isinstance(value, tuple) else value for name, value in fields}
            values, size = list(known), MAX_ANY_TAGS if condition == "any_tags" else len(known)
            for start in range(0, len(values), size):
                with self.reading(""):
                    self.add_rule(rule["name"], **rule, **{condition: values[start : start + size]})
        for self.file, pending in self._pending.values():  # noqa: B020
            with self.reading(""):
                pending.finish(self)
        for name, value in self.own.items():
            self.features[name] = self.features.get(name, {}) | value if isinstance(value, dict) else value
        super().finish()
        if not self.has_posts and self.asks_for_strangers and FOLLOWS not in self.features:
            self.say("its rules spare people followed; until the viewer's follows are given too, all are strangers")
