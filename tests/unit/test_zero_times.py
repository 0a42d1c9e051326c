"""A time of 0 is what a producer in Go or protobuf sends for none."""

import pytest

from feedsieve.schemas import checks
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.timing import now_ms
from tests.support import ids, pipeline_with, post, request, settings_with

LABEL = {"target": "post", "target_id": 1, "label": "spam"}
BLOCK = {"user_id": 9, "kind": "blocks", "target": 101}


def test_a_request_at_0_is_one_with_no_time():
    body = request(post(1, created_at_ms=now_ms()), post(2, created_at_ms=1), requested_at_ms=0)
    assert ids(pipeline_with().run(body).feed) == [1]


@pytest.mark.parametrize(
    ("kind", "name", "record"),
    [
        *(
            (kind, name, one)
            for kind, one in (("label", LABEL), ("relation", BLOCK))
            for name in ("event_time_ms", "expires_at_ms")
        ),
        ("rule", "expires_at_ms", {"name": "cup", "words": ["cup"]}),
    ],
)
def test_any_other_0_is_kept_and_warned_of_once(kind, name, record, caplog):
    def decoded(time):
        codec, given = build_codec(settings_with()), record | {name: time}
        if kind == "rule":
            return codec.encode_document("viewer", {"rules": [given]})[1]["user_features"]["rules"][0][name]
        return codec.encode_document(kind, given)[1][name]

    checks._warn_of_zero.cache_clear()
    assert (decoded(None), decoded(1), caplog.messages) == (None, 1, [])
    assert [decoded(0), decoded(0)] == [0, 0]
    (warning,) = caplog.messages
    assert warning.startswith(f"a {kind} has {name} = 0")
