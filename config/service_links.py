"""The variables that Kubernetes gives every pod for each Service of its namespace.

Those of a Service named feedsieve, feedsieve-api or feedsieve-redis look like settings of ours.
"""

import re
from collections.abc import Mapping

_HOST = "_SERVICE_HOST"
_ENDINGS = re.compile(r"_SERVICE_HOST|_SERVICE_PORT(_\w+)?|_PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?")


def service_link_variables(environ: Mapping[str, str]) -> set[str]:
    found = set()
    for service in (name.removesuffix(_HOST) for name in environ if name.endswith(_HOST)):
        if f"{service}_SERVICE_PORT" in environ:
            found |= {name for name in environ if name.startswith(service) and _ENDINGS.fullmatch(name, len(service))}
            # Only the value tells the FEEDSIEVE_WEB_PORT of a Service from the setting.
            if environ.get(f"{service}_PORT", "").startswith(("tcp://", "udp://", "sctp://")):
                found.add(f"{service}_PORT")
    return found
