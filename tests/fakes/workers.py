"""A worker's stage on the fake Kafka: our consumer, quarantine, retries and dead letters, round a test's own work."""

import asyncio
from collections import Counter
from functools import partial

from feedsieve.filters.engine.failures import Failure
from feedsieve.streams.agents.commit_note import CommitNote
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.agents.handling import never_losing, unless_expired
from feedsieve.streams.agents.quarantine import GuardedConsumer, Quarantine
from feedsieve.streams.agents.stage_list import input_of
from feedsieve.streams.kafka.topics import full_name, group_name
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.trouble import Trouble


class Worker:
    def __init__(self, session, stage, work, quarantine):
        settings = session.settings
        self.metrics, self.waiting = Metrics(settings, [], Counter()), Trouble()
        self.letters = DeadLetterWriter(session, self.metrics)
        work = unless_expired(work, settings.worker.max_wait_seconds)
        handle = never_losing(stage, work, session.registry, self.letters, self.metrics, self.waiting)
        self.quarantine = quarantine or Quarantine(partial(self.letters.write, failure=Failure("crashed", "a killer")))
        self.member = GuardedConsumer(session.kafka, settings, stage, input_of(stage), handle, self.quarantine)
        self._stopping = asyncio.Event()
        self.task = asyncio.create_task(self.member.run(self._stopping))

    async def stop(self):
        """As on SIGTERM."""
        self._stopping.set()
        await self.task

    def kill(self):
        """It commits nothing more, and leaves its work undone."""
        self.task.cancel()


class Stage:
    """The stage's topic and group, and the workers that a test has started."""

    def __init__(self, session, name="visibility"):
        self.name = name
        self.session, self.kafka, self.workers = session, session.kafka, []
        self.topic, self._group = full_name(session.settings, input_of(name)), group_name(session.settings, name)
        # The keys of messages, as numbers.
        self.begun, self.done = [], []

    def start(self, work=None, quarantine=None):
        """Stages that run in one process share their `quarantine`."""

        async def noted(message):
            self.begun.append(number := int(message.key))
            if work:
                await work(number)
            self.done.append(number)

        self.workers.append(Worker(self.session, self.name, noted, quarantine))
        return self.workers[-1]

    async def send(self, numbers, partition=0, **options):
        send = self.session.publisher.send
        for number in numbers:
            await send(input_of(self.name), b"%d" % number, b"body", partition=partition, **options)

    def committed(self, partition=0):
        commit = self._commit(partition)
        return commit and commit.offset

    def note(self, partition=0):
        return CommitNote.of(self._commit(partition))

    def dead_letters(self):
        logs = self.kafka.topics[full_name(self.session.settings, "dead-letters")].logs
        return [self.session.codec.decode("dead_letter", one.value) for log in logs for one in log.records]

    def _commit(self, partition):
        return self.kafka.groups[self._group, self.topic].commits.get(partition)
