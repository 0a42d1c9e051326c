"""Finds a user's class from its import path in the settings."""

import pkgutil
import sys
from pathlib import Path
from typing import Any

from feedsieve.config.toml_files import SettingsError


def import_class(path: str, setting: str) -> Any:
    # Last, so that a module beside the user's settings is found and shadows nothing installed.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        return pkgutil.resolve_name(path)
    except Exception as error:
        raise SettingsError(f"{setting}: cannot import {path!r}: {type(error).__name__}: {error}") from None
