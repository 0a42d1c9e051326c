"""Whether the Cython modules are in use. Each has a slower twin in Python."""

import os
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_HERE = Path(__file__).parent
_SOURCES = [*_HERE.glob("*/*.pyx"), *_HERE.parent.glob("filters/*/*.pyx")]

# All or none, since each is optional by itself and a build may have failed half way.
COMPILED = not os.environ.get("FEEDSIEVE_PURE_PYTHON") and all(
    any(source.with_suffix(suffix).exists() for suffix in EXTENSION_SUFFIXES) for source in _SOURCES
)

SLOW_PATH_NOTICE = (
    "the compiled scan is not in use, so feedsieve is on its slower path; "
    "install a C compiler and reinstall feedsieve to get it"
)
