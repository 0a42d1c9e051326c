"""A clock that jumps to the next timer whenever every task waits.

An async test that asks for the `clock` fixture runs on async-solipsism's event loop, which has such a clock and no real
sockets. For the length of the test, feedsieve's own modules read their time from that loop.
"""

import asyncio
import sys
import time
from types import SimpleNamespace

import async_solipsism
import pytest

from tests.support import NOW


def pytest_asyncio_loop_factories(item):
    return {"fake": async_solipsism.EventLoop} if "clock" in item.fixturenames else {"real": asyncio.new_event_loop}


@pytest.fixture
async def clock(monkeypatch):
    """Gives the seconds since the test began, which was at NOW."""
    seconds = asyncio.get_running_loop().time
    fake = SimpleNamespace(
        monotonic=seconds, time=lambda: NOW / 1000 + seconds(), time_ns=lambda: NOW * 10**6 + round(seconds() * 10**9)
    )
    stand_ins = {id(time): fake} | {id(getattr(time, name)): one for name, one in vars(fake).items()}
    for module in [module for name, module in sys.modules.items() if name.startswith(("feedsieve.", "tests.support"))]:
        for name in vars(fake):
            if stand_in := stand_ins.get(id(vars(module).get(name))):
                monkeypatch.setattr(module, name, stand_in)
    return seconds
