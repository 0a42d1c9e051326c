"""A fault in a stage's own work ends the worker. It must never leave one that runs and commits nothing."""

import asyncio

import pytest

from feedsieve.streams.agents.app import Agent


@pytest.mark.parametrize(("raised", "told"), [(KeyError, KeyError), (asyncio.CancelledError, RuntimeError)])
async def test_a_job_that_raises_ends_its_agent(raised, told):
    async def job():
        raise raised

    async def feed():
        await agent.assign([0])
        await agent.submit(0, 0, job)
        await asyncio.Event().wait()

    agent = Agent("group", "topic", 1)
    with pytest.raises(told):
        await agent.run_beside(feed)
