"""New environments that hold the wheel and its dependencies, with no pins and no sight of the source."""

import os
import subprocess
import sys

from tests.installs.pins import PYPROJECT

# An empty PYTHONPATH hides the source. With bytecode cached, only the first process has to compile it.
ISOLATED = {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *arguments], check=True)


class Environment:
    """`resolution` is "lowest-direct" or "highest", as uv names them."""

    def __init__(self, folder, wheel, resolution, extra=None):
        self.folder = folder
        self.python = folder / "bin/python"
        self.ratefix = folder / "bin/ratefix"
        # To uv, a wheel's dependencies are not direct unless they are named too.
        self.requirements = list(PYPROJECT["project"]["dependencies"])
        if extra:
            self.requirements += PYPROJECT["project"]["optional-dependencies"][extra]
        uv("venv", "--python", sys.executable, folder)
        options = ["--python", self.python, "--resolution", resolution, "--only-binary", ":all:"]
        uv("pip", "install", *options, wheel, *self.requirements)

    def output(self, *command):
        """What a command prints. It must succeed."""
        env = os.environ | ISOLATED
        done = subprocess.run(command, env=env, cwd=self.folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run(self, *arguments):
        return self.output(self.ratefix, *arguments)

    def evaluate(self, code, *arguments):
        return self.output(self.python, "-I", "-c", code, *arguments)

    def spawn(self, cluster, *arguments, **env):
        command = [self.ratefix, *arguments]
        return cluster.spawn(arguments[1], command=command, env=ISOLATED | env, cwd=self.folder)
