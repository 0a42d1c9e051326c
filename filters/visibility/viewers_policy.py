"""What the policy makes of a post's labels for one viewer, with their own choices."""

from collections.abc import Sequence

from feedsieve.config.policy import Level, Policy
from feedsieve.filters.engine.queries import Decision, Subject
from feedsieve.filters.visibility.safety_facts import SafetyFacts


class ViewersPolicy:
    def __init__(self, policy: Policy, facts: SafetyFacts, country_code: str | None, most: int) -> None:
        """Of one list of labels it tells only the first `most` that drop, and as many that warn."""
        self._policy, self._facts, self._country_code, self._most = policy, facts, country_code, most
        self._decided: dict[tuple[int, Level, bool, bool], list[Decision]] = {}

    def __call__(self, subject: Subject, level: Level) -> Sequence[Decision]:
        """A decision for each label that is not allowed: those given with the post, its stored ones, its author's."""
        stored = self._facts.stored
        of_author = stored.get(("author", subject.author_id)) if subject.author_id else ()
        held = (subject.labels, False), (stored.get(("post", subject.tweet_id)), False), (of_author, True)
        is_known = bool(self._facts.choices.by_label) and self._facts.questions.is_by_someone_known(subject)
        return [one for labels, on_author in held if labels for one in self._of(labels, level, on_author, is_known)]

    def _of(self, labels: tuple[str, ...], level: Level, on_author: bool, is_known: bool) -> list[Decision]:
        """Once for a post that many show, whose labels are then one tuple, which may be long."""
        if (key := (id(labels), level, on_author, is_known)) not in self._decided:
            choices, drops, warnings = self._facts.choices, list[Decision](), list[Decision]()
            for label in dict.fromkeys(labels):
                choice = choices.by_label.get(label, choices.otherwise)
                if choice == "hide_unless_followed":
                    choice = None if is_known else "hide"
                given = label, level, choices.sensitive_media, self._country_code
                if (action := self._policy.action(*given, choice, choices.restricted)) != "allow":
                    is_chosen = bool(choice) and action != self._policy.action(*given, None, choices.restricted)
                    (drops if action == "drop" else warnings).append(Decision(action, label, on_author, is_chosen))
            self._decided[key] = drops[: self._most] + warnings[: self._most]
        return self._decided[key]
