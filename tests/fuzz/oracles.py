"""What must hold between the compiled modules and their twins, for any bytes at all."""

import contextlib
import json
from itertools import chain

import numpy as np

from feedsieve.filters.mutes import _words, search, words
from feedsieve.filters.mutes.patterns import patterns_of
from feedsieve.filters.mutes.spellings import other_spellings
from feedsieve.filters.mutes.views import LITERAL, VIEWS
from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import (
    BY_ID,
    KINDS,
    VERSIONS,
    WriterSchema,
    definition,
    versions_of,
    with_versions_marked,
)
from feedsieve.schemas.model.errors import NeedsLaterVersionError
from feedsieve.schemas.model.ids import HashedIds, is_id_field
from feedsieve.schemas.wire import _scan, slow_resolver, slow_scan
from feedsieve.schemas.wire.candidate_table import (
    CANDIDATE,
    COLUMN,
    LENGTH_MASK,
    LIST_FIELDS,
    MAP_FIELDS,
    SPAN,
    SPAN_FIELDS,
    CandidateTable,
    cut,
)
from feedsieve.schemas.wire.json_records import FieldError
from feedsieve.schemas.wire.json_text import parse_message, parse_message_slowly
from feedsieve.schemas.wire.post_rows import HEAD, content_of
from feedsieve.schemas.wire.resolution import moves_for
from tests import writers
from tests.support import MUTE_CASES, ROOT, cases, post, request, settings_with

LIMITS = settings_with().limits
# A request by id is read as another writer's.
FORMATS = [(kind, version) for version in VERSIONS for kind in KINDS if version in versions_of(kind) and kind != BY_ID]
PLANS = {key: [module.Plan(definition(*key), True) for module in (_scan, slow_scan)] for key in FORMATS}
CANDIDATE_PLANS = {key: [module.Plan(schema) for module in (_scan, slow_scan)] for key, schema in CANDIDATE.items()}
MARKED = {kind: [one.Plan(with_versions_marked(kind)) for one in (_scan, slow_scan)] for kind in KINDS}
DOCUMENT_WRITERS = {
    kind: [one.DocumentWriter(with_versions_marked(kind)) for one in (_scan, slow_scan)] for kind in KINDS
}
WRITERS = {name: WriterSchema.from_json(json.dumps(schema)) for name, schema in writers.SCHEMAS.items()}
RESOLVERS = {
    (name, version): [module.Resolver(moves_for(writer, "request", version)) for module in (_scan, slow_resolver)]
    for name, writer in WRITERS.items()
    for version in versions_of("request")
}
# The scan refuses these malformed encodings, and fastavro lets some of them through.
STRICTER = ("out of range", "outside 64 bits", "outside 32 bits", "has no symbol", "claims -", "over the limit")


def plain_columns(columns):
    """With what each span points at, since the twins keep their texts in different places."""

    def cell(name, value):
        if name in SPAN_FIELDS:
            return cut(columns.texts, value)
        items = columns.items[value >> 32 :][: value & LENGTH_MASK].tolist()
        if name in MAP_FIELDS:
            entries = zip(*[iter(items)] * 3, strict=True)
            return {cut(columns.texts, k): (t, cut(columns.texts, v) if t == 3 else v) for k, t, v in entries}
        if name not in LIST_FIELDS:
            return value
        return items if is_id_field(name) else [cut(columns.texts, item) for item in items]

    *fields, present, not_blank, spans = columns.table.tolist()
    cells = [[cell(name, value) for value in values] for name, values in zip(COLUMN, fields, strict=False)]
    string_ids = sorted(
        (hashed, cut(columns.texts, span), (0, columns.items[-1 - at]) if at < 0 else (at, columns.table.flat[at - 1]))
        for hashed, span, at in columns.string_ids.T.tolist()
    )
    return cells, present, not_blank, spans, string_ids, columns.used


def plain(value):
    if isinstance(value, CandidateTable):
        return plain_columns(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return (type(value), value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


def has_string_ids(value):
    return any(map(has_string_ids, value.values())) if isinstance(value, dict) else isinstance(value, HashedIds)


def scan_or_error(plan, data):
    try:
        return plan.scan(data, 0, 200, 200)
    except BadInputError as error:
        return str(error)


def check_scan(kind, version, data):
    """Returns whether the bytes were a valid record."""
    compiled_plan, general_plan = PLANS[kind, version]
    compiled, expected = scan_or_error(compiled_plan, data), scan_or_error(general_plan, data)
    if isinstance(compiled, str):
        assert isinstance(expected, str) or any(words in compiled for words in STRICTER), compiled
        return False
    assert not isinstance(expected, str), expected
    assert (plain(compiled[0]), compiled[1]) == (plain(expected[0]), expected[1])
    if kind != "request":
        needs = [
            plan.version_for(record[0], 1) for plan, record in zip(MARKED[kind], (compiled, expected), strict=True)
        ]
        assert needs[0] == needs[1] <= version
        written = compiled_plan.write(compiled[0]), general_plan.write(expected[0])
        # A list of string ids is copied as it came, in however many blocks.
        assert written[0] == written[1] or has_string_ids(compiled[0])
        assert [plain(scan_or_error(general_plan, one)[0]) for one in written] == [plain(expected[0])] * 2
        return True
    columns = compiled[0]["candidates"]
    spans = columns.table[SPAN][::-2].copy()
    assert _scan.splice(b"head", data, spans) == slow_scan.splice(b"head", data, spans)
    assert _scan.string_array(data, columns.string_ids[1]) == slow_scan.string_array(data, columns.string_ids[1])
    for span in spans.tolist():
        start, plans = span >> 32, CANDIDATE_PLANS[version]
        first, second = (plan.read(data, start, start + (span & LENGTH_MASK)) for plan in plans)
        assert repr(first) == repr(second)
    return True


def outcome(work, *arguments):
    try:
        return work(*arguments)
    except (BadInputError, FieldError, NeedsLaterVersionError) as error:
        return type(error)


def check_resolving(name, data):
    """Returns whether the bytes started with a record in that writer's schema."""
    for version in versions_of("request"):
        compiled, expected = (outcome(resolver.convert, data, 0, 200) for resolver in RESOLVERS[name, version])
        assert compiled == expected
        if isinstance(compiled, tuple):
            check_scan("request", version, compiled[0])
    return isinstance(compiled, tuple)


def check_document(kind, document):
    def lowest(writer):
        outcomes = (outcome(writer.write, document, version) for version in versions_of(kind))
        return next(one for one in outcomes if one is not NeedsLaterVersionError)

    compiled, expected = map(lowest, DOCUMENT_WRITERS[kind])
    assert compiled == expected
    return isinstance(compiled, bytes)


def check_json(kind, data):
    quick, slow = (outcome(parse, data, LIMITS) for parse in (parse_message, parse_message_slowly))
    assert repr(quick) == repr(slow)
    return quick is not BadInputError and check_document(kind, quick)


def check_words(text):
    data = text.encode()
    spans = np.array([len(data), 0, len(data)])
    assert _words.fold(text) == words.fold(text)
    for literals in (False, True):
        compiled, expected = (module.word_streams(data, spans, literals) for module in (_words, words))
        assert compiled.decode() == expected.decode()
    stream = words.word_streams(data, spans[:1], True)
    for view in (LITERAL, *VIEWS.values()):
        assert _words.TextView(view).of_text(data) == view.of_text(stream)


def check_search(groups, texts, spans):
    patterns = [
        (*pattern, group, index)
        for group, mutes in enumerate(groups)
        for index, mute in enumerate(mutes)
        for pattern in patterns_of(mute)
    ]
    if patterns:
        compiled, expected = (twin.search(patterns, texts, spans) for twin in (_words, search))
        assert sorted(zip(*compiled, strict=True)) == sorted(zip(*expected, strict=True))


def check_screen(text):
    """With pieces of the text itself as the mutes."""
    data = text.encode()
    spans = np.array([len(data)])
    stream = _words.word_streams(data, spans, True)
    cuts = {text[start : start + length] for start in range(min(len(text), 12)) for length in (1, 2, 3, 6)}
    mutes = sorted({*cuts, f"*{text[1:4]}", f"*{text[2:5]}*", *other_spellings(text[:6], words.fold(text))})
    check_search([mutes[::2], mutes[1::2]], data, spans)
    for mute in mutes:
        for view, pattern in patterns_of(mute):
            if pattern in view.of_text(stream):
                assert _words.Screen([pattern]).may_match(words.fold(text)), (mute, pattern)
                assert len(_words.Automaton([pattern, b"<>"], [0, 1]).find(view.of_text(stream)))


def check_text(data):
    for check in (check_words, check_screen):
        check(data.decode(errors="ignore"))
    return True


def check_fill(data):
    """As a stored row, and as a request's candidate. Redis is trusted, so only memory errors count."""
    row = content_of({"tweet_id": 1, "quoted_tweet_id": 1}).as_row(1, (0, 0, 0))[: HEAD.size] + data
    spans = np.array([len(data)] * 2)
    with contextlib.suppress(ValueError):
        _scan.overlaid(data, 1, spans, [row, None])
    with contextlib.suppress(ValueError):
        named = _scan.newly_named([row], known := _scan.RowMap())
        known.put(named, [row] * len(named))
        _scan.joined([row], known, 10**6)
        _scan.overlaid(data, VERSIONS[-1], spans, [row, None])
        return True
    return False


TARGETS = [
    *((check_scan, *key) for key in FORMATS + [("request", version) for version in versions_of("request")] * 3),
    *((check_resolving, name) for name in [*WRITERS] * 2),
    *((check_json, kind) for kind in [*["request"] * 6, "label", "scored"]),
    *[(check_text,)] * 4,
    *[(check_fill,)] * 3,
]


def check_input(data):
    """A fuzzer's input, whose first byte chooses the target. Returns whether it was valid."""
    check, *arguments = TARGETS[data[0] % len(TARGETS) if data else 0]
    return check(*arguments, data[1:])


def seeds():
    def seed(data, *target):
        return bytes([TARGETS.index(target)]) + data

    for kind, version in FORMATS:
        yield seed((ROOT / f"tests/formats/v{version}/{kind}.avro").read_bytes()[10:], check_scan, kind, version)
    named = post(1, text=None, retweeted_tweet_id=1, quoted_tweet_id=1, in_reply_to_tweet_id=1)
    yield seed(content_of(named).candidate, check_fill)
    tree = {"size": b"ab", "below": [{"size": b"cd", "below": []}]}
    extras = {"tree": tree, "by": {"a": 1.5}, "nothing": [None], "tags": ["a"], "attributes": {"a": 1, "b": None}}
    for name, schema in writers.SCHEMAS.items():
        given = {"tweet_id": "a", "author_id": "012"} if name == "string ids" else {}
        features = {"blocked_user_ids": [], "paint": "red", "rules": [{"name": "r", "words": ["a"]}]}
        body = request(post(1, score=1, conversation_id=bytes(16), **extras) | given, user_features=features)
        body |= {"user_id": "me", "seen_ids": [1, "2"]} if given else {}
        if name == "Kafka Connect's":
            body |= {"request_id": 5, "requested_at_ms": "2026-09-21T14:13:20Z", "__deleted": "false"}
            features["sensitive_media"] = "show"
        yield seed(writers.message_in(schema, body)[10:], check_resolving, name)
    reason = {"visibility_reason": {"kind": "k", "action": "drop"}, "payload_base64": "AP8=", "has_media": True}
    for body in (writers.EVERY_NEW_FIELD, request(post(1, **reason), flags={"age": False}, seen_ids=["12", " -3"])):
        yield seed(json.dumps(body).encode(), check_json, "request")
    yield seed(
        b'{"target": "post", "target_id": "\\u00e9\\"", "label": "x", "event_time_ms": 1e3}', check_json, "label"
    )
    yield seed(b'{"request": "AP8=", "scores": [1, 0.5, null, NaN]}', check_json, "scored")
    for case in chain.from_iterable(map(cases, MUTE_CASES)):
        yield seed(case["text"].encode(), check_text)
