"""Who may see the funnel page. It shows viewers' ids and muted words."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from aiohttp import web

from feedsieve.config.settings import WebSettings

_COOKIE = "feedsieve_token"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_access(request: web.Request, settings: WebSettings) -> None:
    if not _is_our_name(request.headers.get("Host", ""), settings):
        raise web.HTTPForbidden(text="This Host header is not in web.allowed_hosts.\n")
    token = settings.token.get_secret_value()
    if not token:
        if is_loopback(settings.host):
            return
        raise web.HTTPForbidden(text="The page is off: on an address other than loopback it needs web.token.\n")

    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    given = request.query.get("token") or bearer or request.cookies.get(_COOKIE, "")
    if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
        raise web.HTTPUnauthorized(text="Open /?token=TOKEN, or send it as a bearer token.\n")
    if "token" in request.query and request.path == "/":
        # Moves the token out of the address bar.
        redirect = web.HTTPSeeOther("./")
        redirect.set_cookie(_COOKIE, token, httponly=True, samesite="Lax")
        raise redirect


def _is_our_name(host_header: str, settings: WebSettings) -> bool:
    """Against DNS rebinding, which needs a name: an IP address is always fine."""
    try:
        name = urlsplit(f"//{host_header}").hostname or ""
        return name in ("localhost", *map(str.lower, settings.allowed_hosts)) or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
