"""Ranks longer posts first. Run it beside a worker that has FEEDSIEVE_SCORER=external."""

import asyncio
import contextlib

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from avro_messages import decode, encode

from feedsieve.config import load_settings


def score(message: bytes) -> bytes:
    request = decode("request", message)
    scores = [len(post["text"] or "") for post in request["candidates"]]  # your model goes here
    return encode("scored", {"request": message, "scores": scores})


async def main(servers: str, prefix: str, renamed: dict[str, str]) -> None:
    scoring, scored = (renamed.get(topic) or prefix + topic for topic in ("scoring", "scored"))
    group = {"group_id": f"{prefix}scorer", "auto_offset_reset": "earliest", "enable_auto_commit": False}
    consumer = AIOKafkaConsumer(scoring, bootstrap_servers=servers, **group)
    async with consumer, AIOKafkaProducer(bootstrap_servers=servers, acks="all", max_request_size=2**25) as producer:
        async for record in consumer:
            await producer.send_and_wait(scored, score(record.value), record.key)
            with contextlib.suppress(errors.CommitFailedError):  # after a rebalance, the new owner repeats it
                await consumer.commit()  # only now that Kafka has the scores


if __name__ == "__main__":
    kafka = load_settings().kafka
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(kafka.bootstrap_servers, kafka.topic_prefix, kafka.topics))
