"""Servers' names and accounts' addresses, in the one spelling that posts' tags and viewers' rules share."""

import re
from contextlib import suppress
from urllib.parse import urlsplit

from feedsieve.cli.importers.fields import Json
from feedsieve.schemas import BadInputError

_DOMAIN = re.compile(r"(?:[a-z0-9_-]{1,63}\.){0,20}[a-z0-9_-]{1,63}(?::\d{1,5})?")
_NAME = re.compile(r"[^\s@/*,;\"\ud800-\udfff]{1,200}")
_ACTOR_PATH = re.compile(r"/(?:users/|u/|@)([^/@]+)(?:@([^/@]+))?(?=/|$)")


def ascii_host(host: str) -> str:
    """The API shows a name such as bücher.example, which the exports write in Punycode."""
    with suppress(UnicodeError):
        return host.lower().encode("idna").decode()
    return host.lower()


def domain_of(text: str) -> str:
    """People also paste a link, or write *.example for what is blocked with its subdomains anyway."""
    host = ascii_host(re.sub(r"^(?:https?://|\*?\.)|\.?/?$", "", text.strip().lower()))
    if not _DOMAIN.fullmatch(host):
        raise BadInputError(f"expected a server's name, such as social.example, not {text!r:.80}")
    return host


def address_of(text: str) -> str:
    name, _, host = text.strip().removeprefix("mailto:").removeprefix("@").partition("@")
    with suppress(BadInputError):
        if _NAME.fullmatch(name):
            return f"{name.lower()}@{domain_of(host)}"
    raise BadInputError(f"expected an address, such as ann@social.example, not {text!r:.80}")


def address_in(uri: str) -> str | None:
    """The account whose page, actor or status this is, where the link spells its name."""
    parts = urlsplit(uri)
    found = _ACTOR_PATH.match(parts.path)
    return f"{found[1].lower()}@{ascii_host(found[2] or parts.hostname)}" if found and parts.hostname else None


def addresses_of(account: Json) -> list[str]:
    """The addresses that an export may have for an account of the API, or a mention.

    A local account's `acct` has no server, and the one at social.example.org may call its people ann@example.org.
    """
    name, _, host = str(account.get("acct") or "").lower().partition("@")
    if not name or host:
        return [f"{name}@{ascii_host(host)}"] if name else []
    host = ascii_host(urlsplit(account.get("url") or "").hostname or "")
    hosts = [host, host.partition(".")[2]] if host.count(".") > 1 else [host]
    return [f"{name}@{one}" for one in hosts if one]


def server_tags(domain: str) -> list[str]:
    """For a rule on a server and its subdomains."""
    return [f"server:{domain}", f"server:*.{domain}"]
