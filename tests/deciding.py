"""Takes a request through the stages as a worker does, on tables in memory, and reads its decision."""

from feedsieve.streams.codecs import build_codec
from feedsieve.streams.pipeline.messages import MAIN_LINE, Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.encoder import Encoder
from feedsieve.streams.tables.memory import MemoryTables
from tests.support import NOW, settings_with


def with_rules(*rules, **more):
    return {"filters": {"feed_rules": {"rules": list(rules), **more}}}


class Line:
    def __init__(self, **overrides):
        self.settings = settings_with(**overrides)
        self.codec, self.tables = build_codec(self.settings), MemoryTables(self.settings)
        self.stages = Stages(self.settings, self.codec, self.tables)

    def store(self, topic, record):
        self.tables.apply(Encoder(self.settings, self.codec).encode(topic, record))

    def put_viewer(self, user_id, features):
        self.tables.apply(
            Encoder(self.settings, self.codec).encode_row("viewers", user_id, {"user_features": features})
        )

    def message(self, body):
        return Incoming(body if isinstance(body, bytes) else self.codec.encode_document("request", body)[0], NOW)

    async def through(self, names, message):
        """The last stage's outcome, and what the next would get."""
        for name in names:
            outcome = await self.stages.by_name[name](message)
            message = message.after(outcome) if self.settings.worker.hops == "memory" else Incoming(outcome.value, NOW)
        return outcome, message

    async def run(self, body):
        return (await self.through(MAIN_LINE, self.message(body)))[0]

    async def on_feeds(self, body):
        """The feed with the fields of the version that it is published in."""
        return self.codec.decode("feed", (await self.run(body)).value)

    async def decision(self, body):
        message = (await self.run(body)).decision
        return message and self.codec.decode("decision", message)
