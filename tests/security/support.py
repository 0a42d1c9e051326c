"""Runs a real worker, to its first feed or to its refusal."""

import os
import subprocess
import sys

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client
from tests.interop.support import EXPECTED_IDS, sample_request
from tests.support import ids


async def assert_serves_a_feed(variables, folder):
    with WorkerProcess(variables, folder / "worker.log") as worker:
        async with Client(load_settings(environ=variables)) as client:
            feed = await client.request(sample_request("secured"), timeout=60)
    assert (ids(feed), feed["degraded"]) == (EXPECTED_IDS, [])
    assert "Authorization" not in worker.output()


def run_command(variables, *arguments):
    """The exit status, and all that was printed. The timeout catches a command that retries for ever."""
    result = subprocess.run(
        [sys.executable, "-m", "feedsieve.cli", *arguments],
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=60,
    )
    return result.returncode, result.stdout
