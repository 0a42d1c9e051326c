"""Runs a file's requests in memory. A request that fails costs one line on standard error, and only itself."""

import asyncio
from collections.abc import Mapping

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.output import complain
from feedsieve.config import Settings, SettingsError
from feedsieve.schemas import BadInputError, Checked
from feedsieve.schemas.model.records import Record
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.pipeline.in_memory import InMemoryPipeline, Result, describe_error


class FileRun:
    """One pipeline for each of the settings, whose names tell them apart in a message."""

    def __init__(self, source: InputFile, settings: Mapping[str, Settings]) -> None:
        self._source = source
        self._pipelines = {name: InMemoryPipeline(one) for name, one in settings.items()}
        self._runner = asyncio.Runner()

    def __enter__(self) -> "FileRun":
        return self

    def __exit__(self, *_: object) -> None:
        with self._runner:
            for pipeline in self._pipelines.values():
                try:
                    self._runner.run(pipeline.close())
                except Exception as error:
                    complain(f"a filter or scorer failed to close: {describe_error(error)}")

    def results(self, place: str, request: Record) -> list[Result] | None:
        """Each pipeline's result, or None if any failed. All run even so, since each remembers what it served."""
        results, problems, is_bad_input = [], dict[str, list[str]](), False
        for name, pipeline in self._pipelines.items():
            try:
                results.append(self._runner.run(pipeline.process(request)))
            except (SettingsError, UnavailableError):
                raise  # the next request would fare no better
            except Exception as error:
                problems.setdefault(describe_error(error), []).append(name)
                is_bad_input |= isinstance(error, BadInputError)
        if problems:
            told = (
                problem if len(names) == len(self._pipelines) else f"under {' and '.join(names)}, {problem}"
                for problem, names in problems.items()
            )
            self._source.reject(place, "; ".join(told), is_good_input=not is_bad_input)
            return None
        for name, problem in {name: problem for one in results for name, problem in one.errors.items()}.items():
            complain(f"{self._source.name}, {place}: the filter {name} failed: {problem}")
        return results

    def checked(self, place: str, request: Record) -> Checked | None:
        (pipeline,) = self._pipelines.values()
        try:
            return self._runner.run(pipeline.process_check(request))
        except (SettingsError, UnavailableError):
            raise
        except Exception as error:
            self._source.reject(place, describe_error(error), is_good_input=not isinstance(error, BadInputError))
            return None
