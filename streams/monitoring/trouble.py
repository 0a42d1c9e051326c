"""What some work is waiting for, so that the probes can tell waiting from being stuck."""

from types import TracebackType

from feedsieve.streams.monitoring.throttle import Throttle


class Trouble:
    def __init__(self) -> None:
        self._problems: dict[object, str] = {}
        self._throttle = Throttle(seconds=5)

    @property
    def problem(self) -> str | None:
        """A line for each different one."""
        return "\n".join(dict.fromkeys(self._problems.values())) or None

    def watching(self) -> "_Watch":
        """For `with` round a retry loop. A problem that is noted inside stands until the block is left."""
        return _Watch(self._problems, self._throttle)


class _Watch:
    __slots__ = ("_problems", "_throttle")

    def __init__(self, problems: dict[object, str], throttle: Throttle) -> None:
        self._problems = problems
        self._throttle = throttle

    def __call__(self, problem: str) -> bool:
        """True if it is time to log it."""
        self._problems[self] = problem
        return self._throttle.allows(problem)

    def __enter__(self) -> "_Watch":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self._problems.pop(self, None)
