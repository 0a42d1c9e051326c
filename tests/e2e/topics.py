"""Looks at what a worker wrote."""

import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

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


def get(url, **headers):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def metric(worker, name, **labels):
    families = text_string_to_metric_families(get(f"{worker.url}/metrics")[1])
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())
