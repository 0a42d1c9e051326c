"""Blocked servers: a person's as a rule of theirs, and an administrator's as rules for the settings."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.files.tables import Table, truth
from feedsieve.cli.importers.choices import Choices
from feedsieve.cli.importers.fields import Json
from feedsieve.cli.importers.gathering import Gathering
from feedsieve.cli.importers.mastodon import exports
from feedsieve.cli.importers.mastodon.addresses import domain_of, server_tags
from feedsieve.schemas import BadInputError
from feedsieve.schemas.checks import MAX_ANY_TAGS

_PAGE = 100
_SEVERITIES = ("noop", "silence", "suspend")
_RENAMED = {"": "suspend", "limit": "silence", "none": "noop"}
# A limited server's posts reach only those who follow the account that wrote or boosted them.
_RULES = {"suspend": ("suspended server", []), "silence": ("limited server", ["is:out_of_network"])}
_SERVER_NAME = re.compile(r"[\w*-]+(?:\.[\w*-]+)+")


def is_name(text: str) -> bool:
    return bool(_SERVER_NAME.fullmatch(text.strip()))


def is_block(document: Json) -> bool:
    """GoToSocial has no severities."""
    return "domain" in document and not document.keys().isdisjoint(("severity", "suspended_at", "public_comment"))


def _blocks_in(document: Any, gathering: Gathering) -> Iterator[tuple[str, Json]]:
    if isinstance(document, Table):
        yield from exports.entries(document, exports.DOMAIN, gathering)
        return
    if isinstance(document, str) or "id" in document:  # a server's public list comes whole
        gathering.note_unmarked_entry("servers", _PAGE)
    yield "", {"domain": document} if isinstance(document, str) else document


def add_to_viewer(document: Any, choices: Choices) -> None:
    for place, block in _blocks_in(document, choices):
        with choices.reading(place):
            choices.add_to_rule("any_tags", server_tags(domain_of(block["domain"])), name="blocked server")


class ServerBlocks(Gathering):
    def __init__(self, files: list[InputFile]) -> None:
        super().__init__(files)
        self._severities: dict[str, str] = {}
        self._obfuscated: dict[str, tuple[InputFile, str]] = {}  # by digest, where there is one

    def finish(self) -> None:
        known = {hashlib.sha256(domain.encode()).hexdigest() for domain in self._severities}
        for self.file in self.files:  # noqa: B020
            hidden = [name for key, (file, name) in self._obfuscated.items() if file is self.file and key not in known]
            if hidden:
                why = "their names are partly hidden; the administrator's own export has them whole"
                self.leave(f"{len(hidden):,} of the servers, such as {hidden[0]:.80}", why)
        if spared := [one for one, severity in self._severities.items() if self._inherited(one) > _rank(severity)]:
            what = f"the milder severity of {len(spared):,} of the subdomains, such as {spared[0]}"
            self.leave(what, "a server's block holds for all of its subdomains")
        super().finish()

    def _inherited(self, domain: str) -> int:
        labels = domain.split(".")
        above = (self._severities.get(".".join(labels[start:]), "noop") for start in range(1, len(labels)))
        return max(map(_rank, above), default=0)

    def add(self, block: Json) -> None:
        name, severity = block["domain"].strip(), (block.get("severity") or "").strip().lower()
        if (severity := _RENAMED.get(severity, severity)) not in _SEVERITIES:
            raise BadInputError(f"severity: expected suspend, silence or noop, not {severity!r:.40}")
        if "*" in name.removeprefix("*."):
            key = block.get("digest") or name
            self.took(is_new=key not in self._obfuscated)
            self._obfuscated[key] = self.file, name
            return
        domain = domain_of(name)
        self.took(is_new=domain not in self._severities)
        self._severities[domain] = max(severity, self._severities.get(domain, "noop"), key=_rank)
        if severity != "suspend" and truth(block.get("reject_media", block.get("reject media")), "reject_media", False):
            self.leave("reject_media", "feedsieve does not handle media files")

    def as_toml(self) -> str:
        """The names are ASCII, whose JSON is also TOML."""
        lines = []
        for severity, (name, tags) in _RULES.items():
            domains = sorted(domain for domain, its_own in self._severities.items() if its_own == severity)
            for start in range(0, len(domains), size := MAX_ANY_TAGS // 2):
                number = f" {start // size + 1}" if start else ""
                lines += ["[[filters.feed_rules.rules]]", f'name = "{name}{number}"']
                lines += [f"tags = {json.dumps(tags)}"] if tags else []
                pairs = (json.dumps(server_tags(domain))[1:-1] for domain in domains[start : start + size])
                lines += ["any_tags = [", *(f"    {pair}," for pair in pairs), "]", ""]
        return "\n".join(lines)


def _rank(severity: str) -> int:
    return _SEVERITIES.index(severity)


def add_to_settings(document: Any, blocks: ServerBlocks) -> None:
    for place, block in _blocks_in(document, blocks):
        with blocks.reading(place):
            blocks.add(block)
