"""Users' token providers, good and bad."""

import base64
import json
import os
import time
from pathlib import Path

BRIEF_SECONDS = 3


def _part(fields):
    return base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")


# Every token starts with this.
HEADER = _part({"alg": "none"})


def _token(seconds, scope="feeds"):
    expires_at = time.time() + seconds
    return f"{HEADER}.{_part({'sub': 'worker', 'scope': scope, 'exp': expires_at})}.", expires_at * 1000


async def lasting():
    return *_token(600), {"logicalCluster": "lkc-1"}


def brief():
    if Path(os.environ["PROVIDER_IS_DOWN"]).exists():
        return raises()
    return _token(BRIEF_SECONDS)


def out_of_scope():
    return _token(600, "mail")


def raises():
    raise ConnectionError("cannot log in with the client secret hush")


def hangs():
    time.sleep(60)


def only_the_token():
    return "hush"


def in_seconds():
    return "hush", time.time() + 600


def with_its_scheme():
    return "Bearer hush", _token(600)[1]


def with_a_bad_extension():
    return *_token(600), {"auth": "hush"}
