"""Builds a file of poms/ once, and keeps the result beside the downloaded Kafka."""

import fcntl
import hashlib
import subprocess
import tempfile
from pathlib import Path

from feedsieve.sandbox.downloads import cache_folder


def built(name, *arguments):
    """Its `target` folder."""
    pom = (Path(__file__).with_name("poms") / f"{name}.xml").read_bytes()
    folder = cache_folder() / f"{name}-{hashlib.sha256(pom).hexdigest()[:12]}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Tests run two at a time, and Maven does not guard its downloads from a second Maven.
    with (folder.parent / "maven.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                Path(scratch, "pom.xml").write_bytes(pom)
                subprocess.run(["mvn", "-B", "-q", *arguments], cwd=scratch, check=True)
                Path(scratch, "target").rename(folder)
    return folder
