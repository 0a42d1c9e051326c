"""A user's filter that overruns is a failed filter."""

import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from feedsieve.streams.pipeline.time_limit import call_within
from tests.support import ids, pipeline_with, post, request


@pytest.mark.parametrize(("on_error", "kept"), [("keep", [1, 2]), ("drop", [])])
def test_a_filter_that_loops_follows_its_on_error(on_error, kept):
    settings = {"path": "tests.faults.deadly:Deadly", "timeout_seconds": 0.05, "on_error": on_error}
    result = pipeline_with(filters={"mine": settings}).run(request(post(1, text="spin"), 2))
    assert (ids(result.feed), result.feed["degraded"]) == (kept, ["mine"])
    assert re.fullmatch(r"TimeoutError at \S+: it ran for over its timeout_seconds of 0.05", result.errors["mine"])


@pytest.mark.parametrize("work", [lambda: time.sleep(1000), lambda: re.match("(a+)+$", "a" * 99 + "!")])
def test_a_sleep_and_a_regular_expression_are_stopped(work):
    with pytest.raises(TimeoutError):
        call_within(0.02, work)


def test_the_programs_own_alarm_is_left_as_it_was():
    handler, (delay, _) = signal.getsignal(signal.SIGALRM), signal.setitimer(signal.ITIMER_REAL, 1000)
    try:
        assert call_within(100, lambda: 7) == 7
        assert signal.getsignal(signal.SIGALRM) is handler
        assert 500 < signal.getitimer(signal.ITIMER_REAL)[0] <= 1000
    finally:
        signal.setitimer(signal.ITIMER_REAL, delay)


def test_it_works_in_another_thread():
    with ThreadPoolExecutor() as pool:
        assert pool.submit(call_within, 1, lambda: 7).result() == 7
