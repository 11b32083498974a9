"""Writes constraints.txt, which pins every version that `make` and the image install. `make lock` runs it.

The benchmark's peers need older versions of some of our dependencies. They are resolved apart, so that they
cannot hold ours back. Their pins are comments to pip, and the Makefile takes them out by their prefix.
"""

import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
PINS = ROOT / "constraints.txt"
PEERS = ROOT / "tests/benchmarks/peers/requirements.txt"
PEER_PREFIX = "# peers: "
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
OLDEST_PYTHON = PYPROJECT["project"]["requires-python"].removeprefix(">=")


def our_requirements():
    """All that pyproject.toml asks for: the build backend, the dependencies and every extra."""
    project = PYPROJECT["project"]
    requirements = [*PYPROJECT["build-system"]["requires"], *project["dependencies"]]
    for extra in project["optional-dependencies"].values():
        requirements += extra
    return requirements


def peer_requirements():
    return PEERS.read_text("utf-8").splitlines()


def resolve(requirements):
    """The newest versions that fit, for every platform and every Python that ratefix supports."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--quiet", "--universal"]
    command += ["--python-version", OLDEST_PYTHON, "--no-header", "--no-annotate"]
    done = subprocess.run(
        command, input="\n".join(requirements), stdout=subprocess.PIPE, text=True, check=True
    )
    return done.stdout.splitlines()


if __name__ == "__main__":
    lines = [
        "# Written by `make lock`. To change a version, edit pyproject.toml and run that again.",
        *resolve(our_requirements()),
        "",
        "# The benchmark's peers, which have an environment of their own.",
        *(PEER_PREFIX + pin for pin in resolve(peer_requirements())),
    ]
    PINS.write_text("\n".join(lines) + "\n", "utf-8")
