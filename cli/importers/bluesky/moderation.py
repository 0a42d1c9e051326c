"""What a person chose for Bluesky's labels, with their labelers' defaults and Bluesky's own, as label choices."""

from collections.abc import Iterable

from feedsieve.cli.importers.bluesky.graph import did_of
from feedsieve.cli.importers.bluesky.labels import ADULT_MEDIA, OURS, RENAMED, WARNINGS, labeler_label
from feedsieve.cli.importers.choices import Choices
from feedsieve.cli.importers.fields import Json, items
from feedsieve.schemas import BadInputError

# Every account is subscribed to Bluesky's own moderation service.
_BLUESKY = "did:plc:ar7c4by46qjdydhdevvrndac"
_GLOBAL_DEFAULTS = {"porn": "hide", "sexual": "warn", "nudity": "show", "graphic-media": "warn"}
_ADULT_ONLY = {"porn", "sexual", "sexual-figurative", "graphic-media"}
_SETTINGS = {"ignore": "show", "show": "show", "warn": "warn", "hide": "hide"}
_ORDER = ("show", "warn", "hide")
_AS_ACTION = {"show": "allow", "warn": "warn", "hide": "drop"}
_AS_SETTING = {action: setting for setting, action in _AS_ACTION.items()}


def _strictest(*settings: str) -> str:
    return max(settings, key=_ORDER.index, default="show")


def _value_in(source: Json, name: str) -> str:
    value = source[name]
    if not isinstance(value, str) or not value.strip() or "*" in value:
        raise BadInputError(f"{name}: expected a label's name")
    return value.strip()


def add_labelers(page: Json, choices: Choices) -> None:
    choices.each("labeler", items(page, "views"), choices.pending(Moderation).note_labeler)
    choices.taken += bool(choices.pending(Moderation).definitions)


class Moderation:
    def __init__(self) -> None:
        self.has_preferences = False
        self.allows_adult = False
        self.subscribed = [_BLUESKY]
        self.definitions: dict[str, dict[str, tuple[str, bool]]] = {}  # each label's default, and if it is adult
        self._chosen: dict[tuple[str | None, str], str] = {}

    def subscribe(self, labelers: Iterable[str]) -> None:
        self.subscribed = list(dict.fromkeys([*self.subscribed, *labelers]))

    def note_choice(self, preference: Json) -> None:
        """Apps write a choice under its old name too, and the present name wins."""
        label, setting = _value_in(preference, "label"), _SETTINGS.get(preference["visibility"], "warn")
        labeler = preference.get("labelerDid")
        key = did_of(labeler) if labeler else None, RENAMED.get(label) or label
        if label not in RENAMED or key not in self._chosen:
            self._chosen[key] = setting

    def note_labeler(self, view: Json) -> None:
        if "policies" not in view:
            raise BadInputError("it has no policies; ask getServices with detailed=true")
        defined = {}
        for one in items(view["policies"], "labelValueDefinitions"):
            default = _SETTINGS.get(one.get("defaultSetting"), "warn")
            is_badge = one.get("blurs") == "none" and one.get("severity") != "alert"
            defined[_value_in(one, "identifier")] = (
                "show" if is_badge and default == "warn" else default,
                bool(one.get("adultOnly")),
            )
        self.definitions[did_of(view["creator"]["did"])] = defined

    def finish(self, choices: Choices) -> None:
        if not self.has_preferences:
            self.subscribe(self.definitions)
        if unknown := [did for did in self.subscribed[1:] if did not in self.definitions]:
            choices.leave("labelersPref", f"give the getServices of {', '.join(unknown):.300}, with detailed=true")
        settings = self._settings()
        self._carry_media({value: settings.pop(value) for value in ADULT_MEDIA if value in settings}, choices)
        # Those that hide come first, since a viewer has only so many rules.
        for value in sorted(settings, key=lambda value: "hide" not in settings[value].values()):
            self._carry_other(value, settings[value], choices)

    def _settings(self) -> dict[str, dict[str | None, str]]:
        """For each value, what holds when each labeler gives it."""
        settings: dict[str, dict[str | None, str]] = {}
        for value, default in _GLOBAL_DEFAULTS.items():
            settings[value] = {None: self._chosen.get((None, value), default)}
        for (labeler, value), setting in self._chosen.items():
            for one in [labeler] if labeler else self.subscribed:
                settings.setdefault(value, {})[one] = self._chosen.get((one, value), setting)
        for labeler in self.subscribed:
            for value, (default, is_adult) in self.definitions.get(labeler, {}).items():
                settings.setdefault(value, {}).setdefault(labeler, self._chosen.get((None, value), default))
                if is_adult and not self.allows_adult:
                    settings[value][labeler] = "hide"
        for value in () if self.allows_adult else _ADULT_ONLY:
            settings[value] = {None: "hide"}
        return settings

    def _carry_media(self, by_labeler: dict[str, dict[str | None, str]], choices: Choices) -> None:
        """A post has both `nsfw` and its own label, so the choice for `nsfw` is the laxest, and the others tighten it.

        With adult content off, `nsfw` stays hidden, since labels from elsewhere may be anything.
        """
        settings = {value: _strictest(*of_value.values()) for value, of_value in by_labeler.items()}
        choices.features["sensitive_media"] = settings["porn"]
        broad = {"nsfw": "hide", "gore": settings["graphic-media"]}
        if self.allows_adult:
            broad["nsfw"] = min((settings[value] for value in ("porn", "sexual", "nudity")), key=_ORDER.index)
            for label, setting in broad.items():
                choices.choose(label, setting)
            if broad["nsfw"] != settings["porn"]:
                choices.say(f'the choice for nsfw is "{broad["nsfw"]}"; label your own posts porn or sexual as well')
        for value in ADULT_MEDIA:
            setting = settings.get(value, "warn")
            ours = _AS_SETTING[choices.policy.action(OURS[value], "timeline_home", broad[OURS[value]], None)]
            if _strictest(setting, ours) != ours or (self.allows_adult and value in _GLOBAL_DEFAULTS):
                choices.choose(value, setting)
            self._leave_if_laxer(value, setting, ours, choices)

    def _carry_other(self, value: str, by_labeler: dict[str | None, str], choices: Choices) -> None:
        """A post's tag does not say which labeler gave it, so there the strictest setting stands."""
        setting, ours = _strictest(*by_labeler.values()), "warn" if value in WARNINGS else "show"
        if value in OURS:
            media = choices.features["sensitive_media"]
            ours = _AS_SETTING[choices.policy.action(OURS[value], "timeline_home", media, None)]
        if _strictest(setting, ours) != ours:
            choices.add_rule(f"the label {value}", name=value, tags=[f"label:{value}"], action=_AS_ACTION[setting])
        for labeler, its_own in by_labeler.items():
            if labeler and _strictest(its_own, ours) != ours:
                choices.choose(labeler_label(labeler, value), its_own)
        self._leave_if_laxer(value, setting, ours, choices)

    def _leave_if_laxer(self, value: str, setting: str, ours: str, choices: Choices) -> None:
        if _strictest(setting, ours) != setting and any(value == chosen for _, chosen in self._chosen):
            what = f"the choice to {_AS_ACTION[setting]} the label {value}"
            choices.leave(what, f"the visibility policy will {_AS_ACTION[ours]} it")
