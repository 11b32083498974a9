"""Resolves Java libraries with Maven into the user's cache."""

import hashlib
import logging
import os
import shutil
import subprocess
import tempfile
from importlib.resources import files
from pathlib import Path

from ratefix.errors import RatefixError

log = logging.getLogger("ratefix.kafka")

_COPY_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"


def kafka_pom() -> bytes:
    return files(__package__).joinpath("kafka-pom.xml").read_bytes()


def _folder(pom: bytes) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "ratefix" / f"jars-{hashlib.sha256(pom).hexdigest()[:12]}"


def missing_tools(pom: bytes) -> list[str]:
    needed = ["java"] if _folder(pom).is_dir() else ["java", "mvn"]
    return [tool for tool in needed if shutil.which(tool) is None]


def classpath(pom: bytes) -> str:
    """The Java class path for the libraries in `pom`. Maven fetches them on first use."""
    if missing := missing_tools(pom):
        raise RatefixError(f"local Kafka needs Java 17 or later and Maven; not found: {', '.join(missing)}")
    folder = _folder(pom)
    if not folder.is_dir():
        log.info("fetching jars with Maven into %s", folder)
        folder.parent.mkdir(parents=True, exist_ok=True)
        # The jars go into a temporary folder that is then renamed, so an interrupted fetch never looks
        # complete.
        with tempfile.TemporaryDirectory(dir=folder.parent) as work:
            Path(work, "pom.xml").write_bytes(pom)
            command = ["mvn", "--quiet", "--batch-mode", _COPY_GOAL, "-DoutputDirectory=jars"]
            done = subprocess.run(command, cwd=work, capture_output=True, text=True, check=False)
            if done.returncode:
                raise RatefixError(f"Maven could not fetch the jars:\n{(done.stdout + done.stderr)[-1500:]}")
            if not folder.is_dir():
                Path(work, "jars").rename(folder)
    return str(folder / "*")
