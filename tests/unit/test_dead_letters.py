"""A dead letter keeps its body wherever Kafka will take it."""

from types import SimpleNamespace
from unittest import mock

import pytest

from feedsieve.filters.engine.failures import Failure
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.kafka.interface import RefusedError
from feedsieve.streams.pipeline.messages import Incoming
from tests.support import NOW, settings_with


@pytest.mark.parametrize(("is_raised", "bodies"), [(False, [None]), (True, [None, b"x" * 5000])])
async def test_a_limit_that_is_raised_just_after_a_refusal_loses_no_body(is_raised, bodies):
    codec, limits, taken = build_codec(settings_with()), [1000], []

    async def send(topic, key, value, headers):
        if len(value) > limits[-1]:
            limits.append(10**6 if is_raised else 1000)
            raise RefusedError("too large")
        taken.append(codec.decode("dead_letter", value)["original"])

    writer = DeadLetterWriter(SimpleNamespace(codec=codec, publisher=SimpleNamespace(send=send)), mock.Mock())
    await writer.write("pre-scoring", Incoming(b"x" * 5000, NOW, b"key"), Failure("bad_input", "unreadable"))
    assert taken == bodies
