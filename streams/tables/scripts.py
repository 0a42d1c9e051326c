"""The Lua scripts in lua/, as commands."""

from functools import cache
from pathlib import Path

from feedsieve.streams.redis.connection import Command


@cache
def script(*names: str) -> Command:
    """The start of an EVAL of these files. Sending the source each time survives restarts and SCRIPT FLUSH."""
    lines = "".join((Path(__file__).parent / "lua" / f"{name}.lua").read_text() for name in names).splitlines()
    return "EVAL", "\n".join(line.strip() for line in lines if not line.lstrip().startswith("--")).encode()
