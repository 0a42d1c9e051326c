"""What must hold between the compiled modules and their twins, for any bytes at all."""

import numpy as np

from feedsieve.filters.mutes import _words, words
from feedsieve.filters.mutes.patterns import patterns_of
from feedsieve.schemas import BadInputError, _scan, general
from feedsieve.schemas.catalog import KINDS, definition
from feedsieve.schemas.columns import CANDIDATE, COLUMN, LENGTH_MASK, SPAN, Columns
from tests.support import ROOT, cases

PLANS = {kind: [module.Plan(definition(kind), True) for module in (_scan, general)] for kind in KINDS}
CANDIDATE_PLANS = [module.Plan(CANDIDATE) for module in (_scan, general)]
TEXT_COLUMNS = [COLUMN[name] for name in ("text", "quoted_text", "author_country", "payload")]
# The scan refuses these malformed encodings, and fastavro lets some of them through.
STRICTER = ("out of range", "outside 64 bits", "outside 32 bits", "has no symbol", "claims -", "over the limit")


def cut(data, span):
    return data[span >> 32 : (span >> 32) + (span & LENGTH_MASK)]


def plain(value):
    if isinstance(value, Columns):
        columns = value.table.tolist()
        return [[cut(value.texts, s) for s in one] if n in TEXT_COLUMNS else one for n, one in enumerate(columns)]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value)


def scan_or_error(plan, data):
    try:
        return plan.scan(data, 0, 200, 200)
    except BadInputError as error:
        return str(error)


def check_scan(kind, data):
    """Returns whether the bytes were a valid record."""
    compiled_plan, general_plan = PLANS[kind]
    compiled, expected = scan_or_error(compiled_plan, data), scan_or_error(general_plan, data)
    if isinstance(compiled, str):
        assert isinstance(expected, str) or any(words in compiled for words in STRICTER), compiled
        return False
    assert not isinstance(expected, str), expected
    assert (plain(compiled[0]), compiled[1]) == (plain(expected[0]), expected[1])
    if kind != "request":
        assert compiled_plan.write(compiled[0]) == general_plan.write(expected[0])
        return True
    spans = compiled[0]["candidates"].table[SPAN][::-2].copy()
    assert _scan.splice(b"head", data, spans) == general.splice(b"head", data, spans)
    for span in spans.tolist():
        first, second = (plan.read(data, span >> 32, (span >> 32) + (span & LENGTH_MASK)) for plan in CANDIDATE_PLANS)
        assert repr(first) == repr(second)
    return True


def check_words(text):
    data = text.encode()
    spans = np.array([len(data), 0, len(data)])
    assert _words.word_streams(data, spans).decode() == words.word_streams(data, spans).decode()


def check_screen(text):
    """With pieces of the text itself as the mutes."""
    data = text.encode()
    spans = np.array([len(data)])
    stream = _words.word_streams(data, spans)
    for mute in {text[start : start + length] for start in range(min(len(text), 12)) for length in (1, 2, 3, 6)}:
        for view, pattern in patterns_of(mute):
            if pattern in view.of(stream):
                assert _words.word_streams(data, spans, _words.Screen([pattern])) == stream, (mute, pattern)


TARGETS = [*KINDS, *["request"] * 4, *["words"] * 3]


def check_input(data):
    """A fuzzer's input, whose first byte chooses the target. Returns whether it was valid."""
    target = TARGETS[data[0] % len(TARGETS)] if data else "request"
    if target != "words":
        return check_scan(target, data[1:])
    for check in (check_words, check_screen):
        check(data[1:].decode(errors="ignore"))
    return True


def seeds():
    for index, kind in enumerate(KINDS):
        yield bytes([index]) + (ROOT / f"tests/formats/v1/{kind}.avro").read_bytes()[10:]
    for case in cases("mutes.jsonl"):
        yield bytes([len(TARGETS) - 1]) + case["text"].encode()
