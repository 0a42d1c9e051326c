"""Looks at what a worker wrote."""

from feedsieve.streams.kafka.topics import TOPICS
from tests.support import eventually


async def records(session, topic, key=None):
    async with session.read(topic, since_ms=0) as reader:
        found = [record async for batch in reader.to_the_end() for record in batch]
    return [record for record in found if key is None or record.key == key.encode()]


async def wait_for(session, topic, key, count=1):
    """The first `count` records under a key, decoded unless they are requests."""

    async def enough():
        found = await records(session, topic, key)
        return found if len(found) >= count else None

    kind, found = TOPICS[topic].kind, await eventually(enough)
    return [record.value if kind == "request" else session.codec.decode(kind, record.value) for record in found]
