"""What a worker says of a Redis that may drop keys."""

import pytest

from feedsieve.streams.redis import server_info


@pytest.mark.parametrize(("policy", "at_risk"), [("volatile-lru", "deletions"), ("allkeys-lru", "safety labels")])
async def test_it_names_the_protecting_data_that_is_at_risk(monkeypatch, policy, at_risk):
    async def memory(*_):
        return [{"maxmemory_policy": "noeviction"}, {"maxmemory_policy": policy}]

    monkeypatch.setattr(server_info, "server_info", memory)
    assert at_risk in await server_info.eviction_warning(None)
