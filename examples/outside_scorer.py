"""Ranks longer posts first. Run it beside a worker that has FEEDSIEVE_SCORER=external."""

import asyncio
import contextlib
import io
import json

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from fastavro import parse_schema, schema, schemaless_reader, schemaless_writer

from feedsieve.config import load_settings
from feedsieve.schemas import schema_json

REQUEST, SCORED = (parse_schema(json.loads(schema_json(kind))) for kind in ("request", "scored"))
HEADER = b"\xc3\x01" + bytes.fromhex(schema.fingerprint(schema.to_parsing_canonical_form(SCORED), "CRC-64-AVRO"))


def score(message: bytes) -> bytes:
    start = 5 if message[0] == 0 else 10  # after a Confluent header, or a single-object one
    request = schemaless_reader(io.BytesIO(message[start:]), REQUEST)
    scores = [len(post["text"] or "") for post in request["candidates"]]  # your model goes here
    schemaless_writer(body := io.BytesIO(), SCORED, {"request": message, "scores": scores})
    return HEADER + body.getvalue()


async def main(servers: str, prefix: str) -> None:
    group = {"group_id": f"{prefix}scorer", "auto_offset_reset": "earliest", "enable_auto_commit": False}
    consumer = AIOKafkaConsumer(f"{prefix}scoring", bootstrap_servers=servers, **group)
    async with consumer, AIOKafkaProducer(bootstrap_servers=servers, acks="all", max_request_size=2**25) as producer:
        async for record in consumer:
            await producer.send_and_wait(f"{prefix}scored", score(record.value), record.key)
            with contextlib.suppress(errors.CommitFailedError):  # after a rebalance, the new owner repeats it
                await consumer.commit()  # only now that Kafka has the scores


if __name__ == "__main__":
    kafka = load_settings().kafka
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(kafka.bootstrap_servers, kafka.topic_prefix))
