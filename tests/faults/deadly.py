"""A filter that does the worst that one can."""

import contextlib
import os
import signal

from feedsieve.filters import PostFilter
from tests.plugins import Explodes


class Deadly(Explodes):
    def reject(self, request, post):
        if post.text == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if post.text == "hang":
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
            sum(range(10**15))  # holds the GIL, and never looks for a signal
        while post.text == "spin":
            with contextlib.suppress(Exception):
                sum(range(1000))
        return super().reject(request, post)


class DeadlyLater(PostFilter):
    def reject(self, request, post):
        if post.text == "kill later":
            os.kill(os.getpid(), signal.SIGKILL)
