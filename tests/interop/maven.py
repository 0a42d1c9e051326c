"""Builds a file of poms/ once. Run as a script, which needs no venv, it builds the slowest ahead of the tests."""

import fcntl
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

_BUILDS = Path(__file__).parents[2] / "build/maven"


def built(name, *arguments):
    """Its `target` folder."""
    pom = (Path(__file__).with_name("poms") / f"{name}.xml").read_bytes()
    folder = _BUILDS / f"{name}-{hashlib.sha256(pom).hexdigest()[:12]}"
    _BUILDS.mkdir(parents=True, exist_ok=True)
    # A build this short never earns back what optimising costs.
    variables = os.environ | {"MAVEN_OPTS": f"-XX:TieredStopAtLevel=1 {os.environ.get('MAVEN_OPTS', '')}"}
    # Tests run two at a time, and Maven does not guard its downloads from a second Maven.
    with (_BUILDS / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            with tempfile.TemporaryDirectory(dir=_BUILDS) as scratch:
                Path(scratch, "pom.xml").write_bytes(pom)
                subprocess.run(["mvn", "-B", "-q", *arguments], cwd=scratch, env=variables, check=True)
                Path(scratch, "target").rename(folder)
    return folder


def apicurio_jar():
    # skipDefault switches off the further Maven repositories that Apicurio's own pom names.
    return built("apicurio", "-DskipDefault", "package") / "registry-1-runner.jar"


if __name__ == "__main__":
    apicurio_jar()
