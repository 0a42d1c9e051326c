"""What a producer's record must hold to, beyond its schema."""

from feedsieve.schemas.catalog import Kind
from feedsieve.schemas.columns.rows import flatten
from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.limits import LIKE_MICROSECONDS, LIKE_NANOSECONDS, LIKE_SECONDS, Limits, check_limit
from feedsieve.schemas.model.records import RULE_CONDITIONS, Ids, Record
from feedsieve.schemas.model.times import WRONG_UNITS, check_is_milliseconds
from feedsieve.schemas.wire.candidate_table import COLUMN, ITEMS_PER_ATTRIBUTE, LENGTH_MASK, LIST_FIELDS, Columns
from feedsieve.schemas.wire.json_records import checked_id

MAX_REQUEST_ID_CHARS = 256
MAX_PAGE = 500
MAX_RULES = 200
MAX_RULE_NAME_CHARS = 200

_LIMIT_OF = {"text": "text_bytes", "quoted_text": "text_bytes", **dict.fromkeys(LIST_FIELDS, "post_list_items")}


def check_record(kind: Kind, record: Record, limits: Limits) -> None:
    if kind == "viewer":
        _check_features(record["user_features"], limits)
    elif kind == "relation":
        _check_relation(record, limits)
    elif kind == "label" and not record["label"]:
        raise BadInputError("label: must not be empty")
    for name in ("event_time_ms", "expires_at_ms"):
        check_is_milliseconds(record.get(name), name)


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


def _check_candidates(columns: Columns, limits: Limits) -> None:
    if columns.used >> COLUMN["created_at_ms"] & 1:
        times = columns.table[COLUMN["created_at_ms"]]
        for unit in WRONG_UNITS.values() if times.max() >= LIKE_MICROSECONDS.start else [LIKE_SECONDS]:
            row = ((times >= unit.start) & (times < unit.stop)).argmax()
            check_is_milliseconds(int(times[row]), f"candidates[{row}].created_at_ms")
    for name, limit in _LIMIT_OF.items():
        if columns.used >> COLUMN[name] & 1:
            row, size = _longest(columns.table[COLUMN[name]])
            size //= ITEMS_PER_ATTRIBUTE if name == "attributes" else 1
            check_limit(limits, limit, size, f"candidates[{row}].{name}")
    if columns.used >> COLUMN["other_texts"] & 1:
        rows, spans = flatten(columns.table[COLUMN["other_texts"]], columns.items)
        check_limit(limits, "list_ids", len(spans), "the other_texts of all candidates")
        if len(spans):
            index, size = _longest(spans)
            check_limit(limits, "text_bytes", size, f"a text in candidates[{rows[index]}].other_texts")


def _longest(spans: Ids) -> tuple[int, int]:
    lengths = spans & LENGTH_MASK
    index = int(lengths.argmax())
    return index, int(lengths[index])


def _check_features(features: Record, limits: Limits) -> None:
    words, where = features.get("muted_keywords") or [], "user_features.muted_keywords"
    if rules := features.get("rules"):
        _check_rules(rules, limits)
        words, where = words + [word for rule in rules for word in rule["words"] or ()], f"{where} and rules"
    if words:
        check_limit(limits, "muted_words", len(words), where)
        check_limit(limits, "muted_word_chars", max(map(len, words)), f"a word in {where}")


def _check_rules(rules: list[Record], limits: Limits) -> None:
    if len(rules) > MAX_RULES:
        raise BadInputError(f"user_features.rules: {len(rules):,} is over the limit of {MAX_RULES}")
    for index, rule in enumerate(rules):
        where = f"user_features.rules[{index}]"
        if not 0 < len(rule["name"].strip()) <= MAX_RULE_NAME_CHARS:
            raise BadInputError(f"{where}.name: must have 1 to {MAX_RULE_NAME_CHARS} characters")
        if not any(rule[name] for name in RULE_CONDITIONS):
            raise BadInputError(f"{where}: it has no condition; give one of {', '.join(RULE_CONDITIONS)}")
        if not all(text.strip() for name in ("words", "tags", "unless_tags") for text in rule[name] or ()):
            raise BadInputError(f"{where}: a word or a tag is blank")
        check_is_milliseconds(rule["expires_at_ms"], f"{where}.expires_at_ms")
    tags = sum(len(rule[name] or ()) for rule in rules for name in ("tags", "unless_tags"))
    check_limit(limits, "muted_words", tags, "the tags in user_features.rules")
