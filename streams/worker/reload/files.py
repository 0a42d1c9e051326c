"""Loads the settings, and keeps the bytes that they came from.

A change is told by those bytes alone, read through the paths as they were given. So it does not matter whether a file
was written in place or renamed over, whether a link was swapped, or what its size and its time are.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from feedsieve.config import Settings, SettingsError, load_settings
from feedsieve.config.toml_files import read_toml, reading_with


class Reading(NamedTuple):
    contents: dict[Path, bytes | None]  # of each file that loading asked for; None if it could not be read
    outcome: Settings | SettingsError
    digest: str = ""  # which is dear to work out for many rules
    is_empty: bool = False  # the settings file has no key and no section

    def settings(self) -> Settings:
        if isinstance(self.outcome, SettingsError):
            raise SettingsError(*self.outcome.args)
        return self.outcome


class SettingsFiles:
    def __init__(self, path: Path | None, environ: Mapping[str, str] = os.environ) -> None:
        """The variables stay as they are now, whatever a user's module does to them later."""
        self._environ = dict(environ)
        self.path = path or (Path(named) if (named := environ.get("FEEDSIEVE_CONFIG")) else None)
        self._piped: dict[Path, bytes] = {}
        self.at_start = self.load()
        # A pipe, as of `--config <(...)`, gives its bytes only once.
        self._piped = {one: data for one, data in self.at_start.contents.items() if data and not one.is_file()}

    def load(self) -> Reading:
        contents: dict[Path, bytes | None] = {}

        def read_once(path: Path) -> bytes:
            if (data := contents.setdefault(path, None)) is None:
                data = contents[path] = self._read(path)
            return data

        with reading_with(read_once):
            try:
                settings = load_settings(self.path, environ=self._environ)
                return Reading(contents, settings, settings.digest, bool(self.path and not read_toml(self.path)))
            except SettingsError as error:
                return Reading(contents, error)
            except Exception as error:  # as from arrays nested thousands deep
                return Reading(contents, SettingsError(f"the settings cannot be loaded: {type(error).__name__}"))

    def have_changed(self, since: Reading) -> bool:
        return any(self._read_if_possible(path) != data for path, data in since.contents.items())

    def _read(self, path: Path) -> bytes:
        return self._piped.get(path) or path.read_bytes()

    def _read_if_possible(self, path: Path) -> bytes | None:
        try:
            return self._read(path)
        except (OSError, ValueError):
            return None
