"""How the API's writes share the worker, and what they answer when Kafka refuses."""

import asyncio
import json
from unittest import mock

import pytest

from feedsieve.streams.agents import cpu_turns
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.api import table_routes
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.http.api.sending import Sender
from feedsieve.streams.kafka.interface import ForbiddenError, RefusedError
from feedsieve.streams.pipeline.time_limit import DEADLINE


def sender_on(session):
    DEADLINE.set(cpu_turns.monotonic() + 600)
    return Sender(session.publisher, lambda: None, 600)


async def test_long_arrays_go_one_by_one_and_a_later_call_goes_between_their_pieces(session, monkeypatch):
    monkeypatch.setattr(cpu_turns, "_SLICE_SECONDS", 0)
    monkeypatch.setattr(table_routes, "body_of", mock.AsyncMock(side_effect=lambda body: json.dumps(body).encode()))
    turns, done, later = cpu_turns.CpuTurns(), [], []

    async def write(name, count):
        cpu_turns.CALLED_AT.set(cpu_turns.monotonic())
        await turns.take()
        await routes.post("labels", [{"target": "post", "target_id": name, "label": str(n)} for n in range(count)])

    async def later_call():
        cpu_turns.CALLED_AT.set(cpu_turns.monotonic())
        await turns.take()
        done.append("later")

    async def apply_ahead(topic, records):
        done.append((records[0][1].key.split(b":")[1].decode(), len(records)))
        later.extend([] if later else [asyncio.create_task(later_call())])

    routes = table_routes.TableRoutes(session, None, mock.Mock(apply_ahead=apply_ahead), sender_on(session), turns)
    await asyncio.gather(write("first", 950), write("second", 150))
    await later[0]
    assert done.index("later") <= 2
    done.remove("later")
    assert done == [*[("first", 100)] * 9, ("first", 50), ("second", 100), ("second", 50)]


@pytest.mark.parametrize(("refusal", "error"), [(RefusedError, CallError), (ForbiddenError, UnavailableError)])
async def test_only_a_refusal_that_can_pass_asks_for_a_retry(session, monkeypatch, refusal, error):
    monkeypatch.setattr(session.kafka, "send", mock.AsyncMock(side_effect=refusal("no")))
    with pytest.raises(error, match="Kafka refused 5 bytes") as raised:
        await sender_on(session).send("labels", [(b"key", b"value")])
    assert error is UnavailableError or raised.value.status == 413
