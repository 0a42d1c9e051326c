"""The block.js, mute.js and following.js of an archive."""

import re
from pathlib import Path

from feedsieve.cli.importers.choices import BLOCKS, FOLLOWS, MUTES, Choices
from feedsieve.cli.importers.fields import Json

_ROLES = {"blocking": BLOCKS, "muting": MUTES, "following": FOLLOWS}
_PART = re.compile(r"(?:-part\d+)?\.js$")


def is_listed(document: Json) -> bool:
    return any(isinstance(document.get(name), dict) for name in _ROLES) and "id" not in document


def is_api_page(document: Json) -> bool:
    listed = document.get("data")
    first = listed[0] if isinstance(listed, list) and listed else None
    return isinstance(first, dict) and "username" in first and "text" not in first


def add_account(document: Json, choices: Choices) -> None:
    for name, role in _ROLES.items():
        if name in document:
            choices.add_user(role, document[name]["accountId"])
    choices.pending(_Parts).files[choices.file.path] = None


class _Parts:
    """An archive splits a long list into block.js, block-part1.js and so on."""

    def __init__(self) -> None:
        self.files: dict[str, None] = {}

    def finish(self, choices: Choices) -> None:
        read = {Path(path).resolve() for path in self.files}
        for file in choices.files:
            path = Path(file.path).resolve()
            if file.path in self.files and _PART.search(path.name):
                same_list = [
                    one for one in path.parent.glob("*.js") if _PART.sub("", one.name) == _PART.sub("", path.name)
                ]
                if missing := sorted(one.name for one in same_list if one.resolve() not in read):
                    choices.file = file
                    choices.say(f"this is one part of several; give {', '.join(missing)} too")
