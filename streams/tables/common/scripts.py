"""Makes commands of the Lua scripts that lie beside the tables."""

from functools import cache
from pathlib import Path

from feedsieve.streams.redis.connection import Command


@cache
def script(*names: str) -> Command:
    """The start of an EVAL of these files. Sending the source each time survives restarts and SCRIPT FLUSH."""
    lines = "".join(map(_source, names)).splitlines()
    return "EVAL", "\n".join(line.strip() for line in lines if not line.lstrip().startswith("--")).encode()


def _source(name: str) -> str:
    (path,) = Path(__file__).parent.parent.glob(f"*/{name}.lua")
    return path.read_text()
