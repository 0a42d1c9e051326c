"""Runs a contender's four steps as Faust agents, on the same consumer and producer as feedsieve's own."""

import asyncio

from feedsieve.config import load_settings
from feedsieve.streams.agents.consumer import Consumer
from feedsieve.streams.agents.stage_list import MAIN_LINE_TOPICS
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.worker.process import run_until_signalled


def run_steps(make_steps):
    """`make_steps(settings)` gives four async functions from one message to the next."""

    async def main(stopping):
        settings = load_settings()
        async with (
            open_cluster(settings) as kafka,
            open_session(settings, kafka=kafka) as session,
            asyncio.TaskGroup() as tasks,
        ):

            def agent(stage, step):
                source, output = MAIN_LINE_TOPICS[stage]

                async def handle(message, _):
                    await session.publisher.send(output, message.key, await step(message.value))
                    return True

                return Consumer(kafka, settings, stage, source, settings.worker.concurrency, handle)

            agents = list(map(agent, MAIN_LINE_TOPICS, make_steps(settings)))
            for one in agents:
                tasks.create_task(one.run(stopping))
            while not all(one.has_joined for one in agents) and not stopping.is_set():
                await asyncio.sleep(0.05)
            print("ready: running", flush=True)

    run_until_signalled(main)
