"""What a producer's record must hold to, beyond its schema."""

import logging
from functools import cache

from feedsieve.schemas.catalog import Kind, branches, definition, field_types, is_text_field, records_in
from feedsieve.schemas.columns.rows import flatten, longest
from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.model.limits import LIKE_MICROSECONDS, LIKE_NANOSECONDS, LIKE_SECONDS, Limits, check_limit
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.model.tag_patterns import TagList
from feedsieve.schemas.model.times import WRONG_UNITS, check_is_milliseconds
from feedsieve.schemas.wire.candidate_table import (
    COLUMN,
    ITEMS_PER_ATTRIBUTE,
    LIST_FIELDS,
    MAP_FIELDS,
    SPAN_FIELDS,
    CandidateTable,
)
from feedsieve.schemas.wire.json_records import checked_id

log = logging.getLogger("feedsieve.schemas")

MAX_REQUEST_ID_CHARS = 256
MAX_PAGE = 500
MAX_RULES = 200
MAX_RULE_NAME_CHARS = 200
MAX_ANY_TAGS = 10_000
MAX_LABEL_CHOICES = 10_000

_TIMES = [name for name in COLUMN if name.endswith("_ms")]
_TEXT_LISTS = list(filter(is_text_field, LIST_FIELDS))
_LIMIT_OF = dict.fromkeys(filter(is_text_field, SPAN_FIELDS), "text_bytes") | dict.fromkeys(
    LIST_FIELDS, "post_list_items"
)

_RULE = next(field_types(one) for one in records_in(definition("viewer")) if one["name"] == "Rule")
_CONDITIONS = [name for name, one in _RULE.items() if "items" in branches(one)[0]]
_TAG_CONDITIONS = ("tags", "unless_tags")


def check_record(kind: Kind, record: Record, limits: Limits) -> None:
    if kind == "viewer":
        _check_features(record["user_features"], limits)
    elif kind == "relation":
        _check_relation(record, limits)
    elif kind == "post":
        _check_post(record, limits)
    elif kind == "label" and not record["label"]:
        raise BadInputError("label: must not be empty")
    for name in ("event_time_ms", "expires_at_ms"):
        check_is_milliseconds(record.get(name), name)
        if record.get(name) == 0:
            _warn_of_zero(kind, name)


@cache
def _warn_of_zero(kind: str, name: str) -> None:
    """Warns once. It may be a producer's unset value, or meant: it has always ended a record, or made it the oldest."""
    log.warning("a %s has %s = 0, which is in 1970; for no time, leave it out or send null", kind, name)


def convert_old_expiries(viewer: Record) -> None:
    """Release 0.2 took a rule that ends in nanoseconds. The compacted topic keeps that row, and a rebuild needs it."""
    for rule in viewer["user_features"].get("rules") or ():
        if rule["expires_at_ms"] and rule["expires_at_ms"] in LIKE_NANOSECONDS:
            rule["expires_at_ms"] //= 10**6


def _check_relation(relation: Record, limits: Limits) -> None:
    if not relation["target"].strip():
        raise BadInputError("target: must not be blank")
    if relation["kind"] == "mutes_word":
        check_limit(limits, "muted_word_chars", len(relation["target"]), "target")
    else:
        checked_id(relation["target"], "target")


def _check_post(post: Record, limits: Limits) -> None:
    """As _check_candidates(), for one that is not in columns."""
    for name in ("tweet_id", "author_id"):
        if not as_id(post[name] or 0):
            raise BadInputError(f"{name}: a stored post must have one, and 0 stands for none")
    for name in _TIMES:
        check_is_milliseconds(post[name], name)
    for name, limit in _LIMIT_OF.items():
        if (value := post[name]) is not None:
            check_limit(limits, limit, len(value.encode() if isinstance(value, str) else value), name)
    for name in _TEXT_LISTS:
        for text in post[name] or ():
            check_limit(limits, "text_bytes", len(text.encode()), f"a text in {name}")


def check_request(request: Record, limits: Limits) -> None:
    if not 0 < len(request["request_id"]) <= MAX_REQUEST_ID_CHARS:
        raise BadInputError(f"request_id: must have 1 to {MAX_REQUEST_ID_CHARS} characters")
    _check_features(request["user_features"] or {}, limits)
    check_is_milliseconds(request["requested_at_ms"], "requested_at_ms")
    if (country := request["country_code"]) and not (len(country) == 2 and country.isalpha()):
        raise BadInputError("country_code: expected two letters, such as DE")
    if request.get("limit") is not None and not 1 <= request["limit"] <= MAX_PAGE:
        raise BadInputError(f"limit: must be from 1 to {MAX_PAGE}")
    _check_candidates(request["candidates"], limits)


def _check_candidates(columns: CandidateTable, limits: Limits) -> None:
    for name in _TIMES:
        if columns.used >> COLUMN[name] & 1:
            times = columns.table[COLUMN[name]]
            for unit in WRONG_UNITS.values() if times.max() >= LIKE_MICROSECONDS.start else [LIKE_SECONDS]:
                row = ((times >= unit.start) & (times < unit.stop)).argmax()
                check_is_milliseconds(int(times[row]), f"candidates[{row}].{name}")
    for name, limit in _LIMIT_OF.items():
        if columns.used >> COLUMN[name] & 1:
            row, size = longest(columns.table[COLUMN[name]])
            size //= ITEMS_PER_ATTRIBUTE if name in MAP_FIELDS else 1
            check_limit(limits, limit, size, f"candidates[{row}].{name}")
    for name in _TEXT_LISTS:
        if columns.used >> COLUMN[name] & 1:
            rows, spans = flatten(columns.table[COLUMN[name]], columns.items)
            check_limit(limits, "list_ids", len(spans), f"the {name} of all candidates")
            if len(spans):
                index, size = longest(spans)
                check_limit(limits, "text_bytes", size, f"a text in candidates[{rows[index]}].{name}")


def _check_features(features: Record, limits: Limits) -> None:
    words, where = features.get("muted_keywords") or [], "user_features.muted_keywords"
    if choices := features.get("label_choices"):
        _check_choices(choices)
    if rules := features.get("rules"):
        _check_rules(rules, limits)
        words, where = words + [word for rule in rules for word in rule["words"] or ()], f"{where} and rules"
    if words:
        check_limit(limits, "muted_words", len(words), where)
        check_limit(limits, "muted_word_chars", max(map(len, words)), f"a word in {where}")


def _check_choices(choices: Record) -> None:
    where = "user_features.label_choices"
    if len(choices) > MAX_LABEL_CHOICES:
        raise BadInputError(f"{where}: {len(choices):,} is over the limit of {MAX_LABEL_CHOICES:,}")
    # A policy may name labels by prefix. A choice that tried to would hide nothing.
    if prefix := next((label for label in choices if label.endswith("*")), None):
        raise BadInputError(f"{where}: {prefix[-80:]!r} ends in a star, but a choice is for one exact label")


def _check_rules(rules: list[Record], limits: Limits) -> None:
    if len(rules) > MAX_RULES:
        raise BadInputError(f"user_features.rules: {len(rules):,} is over the limit of {MAX_RULES}")
    for index, rule in enumerate(rules):
        where = f"user_features.rules[{index}]"
        if not 0 < len(rule["name"].strip()) <= MAX_RULE_NAME_CHARS:
            raise BadInputError(f"{where}.name: must have 1 to {MAX_RULE_NAME_CHARS} characters")
        if not any(map(rule.get, _CONDITIONS)):
            raise BadInputError(f"{where}: it has no condition; give one of {', '.join(_CONDITIONS)}")
        any_tags = TagList.of(rule.get("any_tags") or ())
        if len(any_tags) > MAX_ANY_TAGS:
            raise BadInputError(f"{where}.any_tags: {len(any_tags):,} is over the limit of {MAX_ANY_TAGS:,}")
        texts = (text for name in ("words", *_TAG_CONDITIONS) for text in rule.get(name) or ())
        if (any_tags and any_tags.has_a_blank) or not all(map(str.strip, texts)):
            raise BadInputError(f"{where}: a word or a tag is blank")
        check_is_milliseconds(rule["expires_at_ms"], f"{where}.expires_at_ms")
        if rule["expires_at_ms"] == 0:
            _warn_of_zero("rule", "expires_at_ms")
    tags = sum(len(rule.get(name) or ()) for rule in rules for name in _TAG_CONDITIONS)
    check_limit(limits, "muted_words", tags, "the tags in user_features.rules")
