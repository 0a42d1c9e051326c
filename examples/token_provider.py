"""Logs in to Kafka with a token that a platform keeps fresh in a file, as Kubernetes does for a service account."""

import base64
import json
import os
from pathlib import Path


def from_file() -> tuple[str, float]:
    token = Path(os.environ["KAFKA_TOKEN_FILE"]).read_text().strip()
    claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
    return token, claims["exp"] * 1000
