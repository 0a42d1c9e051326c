"""Who may see the funnel page. It shows viewers' ids and muted words."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from aiohttp import web

from feedsieve.config import SettingsError
from feedsieve.config.settings import Settings, WebSettings

PAGE_IS_OFF = "The page is off: on an address other than loopback it needs web.token."

_COOKIE = "feedsieve_token"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_off(settings: WebSettings) -> bool:
    return not (settings.token or is_loopback(settings.host))


def check_api_settings(settings: Settings) -> None:
    if settings.api.enabled and not settings.web.enabled:
        raise SettingsError("api.enabled: the API is served on the web port, but web.enabled is false")
    is_private = settings.api.port_is_private or is_loopback(settings.web.host)
    if settings.api.enabled and not (settings.api.token or is_private):
        raise SettingsError(f"api.token: it must be set, since web.host is {settings.web.host}, which is not loopback")


def check_access(request: web.Request, settings: WebSettings) -> None:
    if not is_our_name(request.headers.get("Host", ""), settings):
        raise web.HTTPForbidden(text="This Host header is not in web.allowed_hosts.\n")
    if is_off(settings):
        raise web.HTTPForbidden(text=f"{PAGE_IS_OFF}\n")
    if not (token := settings.token.get_secret_value()):
        return

    in_address = request.query.get("token", "")
    if " " not in token:
        in_address = in_address.replace(" ", "+")  # a + that was pasted into the address arrives as a space
    given = in_address or bearer_of(request) or request.cookies.get(_COOKIE, "")
    if not is_same_token(given, token):
        raise web.HTTPUnauthorized(text="Open /?token=TOKEN, or send it as a bearer token.\n")
    if "token" in request.query and request.path == "/":
        # Moves the token out of the address bar.
        redirect = web.HTTPSeeOther("./")
        redirect.set_cookie(_COOKIE, token, httponly=True, samesite="Lax")
        raise redirect


def bearer_of(request: web.Request) -> str:
    scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
    return bearer if scheme.lower() == "bearer" else ""


def is_same_token(given: str, token: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), token.encode())


def is_our_name(host_header: str, settings: WebSettings) -> bool:
    """Against DNS rebinding, which needs a name: an IP address is always fine."""
    try:
        name = urlsplit(f"//{host_header}").hostname or ""
        return name in ("localhost", *map(str.lower, settings.allowed_hosts)) or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
