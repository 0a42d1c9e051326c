"""Whether the Cython modules are in use. Each has a slower twin in Python."""

import os
from importlib.util import find_spec

COMPILED = not os.environ.get("FEEDSIEVE_PURE_PYTHON") and find_spec("feedsieve.schemas._scan") is not None

SLOW_PATH_NOTICE = (
    "the compiled scan is not in use, so feedsieve is on its slower path; "
    "install a C compiler and reinstall feedsieve to get it"
)
