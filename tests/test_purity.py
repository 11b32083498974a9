"""The linter keeps brokers, clocks and unseeded randomness out of the library."""

import subprocess
import sys
from pathlib import Path

import pytest

from ratefix.simulation.seeded import Random

ROOT = Path(__file__).parent.parent
IMPURE = [
    "import random; random.randint(1, 6)",
    "import random; random.Random()",
    "from random import SystemRandom",
    "import numpy as np; np.random.rand()",
    "import numpy; numpy.random.default_rng()",
    "from numpy import random",
    "from scipy.stats import norm",
    "import os; os.urandom(8)",
    "from os import getrandom, times",
    "import secrets",
    "from uuid import uuid4",
    "from cryptography.hazmat.primitives.asymmetric import ed25519; ed25519.Ed25519PrivateKey.generate()",
    "from time import monotonic",
    "from timeit import default_timer",
    "from datetime import date; date.today()",
    "from datetime import UTC, datetime; datetime.now(UTC)",
    "import datetime as dt; dt.datetime.utcnow()",
    "from datetime import datetime; clock = datetime.today",
    "from dateutil.utils import today",
    "import confluent_kafka",
    "from ratefix_services import settings",
]


def is_banned(code, path):
    command = [sys.executable, "-m", "ruff", "check", "--no-cache", "--stdin-filename", path]
    done = subprocess.run(command, input=code, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode in (0, 1), done.stderr
    return "is banned" in done.stdout


@pytest.mark.parametrize("code", IMPURE)
def test_impure_code_is_refused_in_the_library(code):
    assert is_banned(code, "shared/ratefix/repo/new.py")


def test_a_service_may_do_all_of_that():
    assert not is_banned("\n".join(IMPURE), "services/ratefix_services/new.py")


def test_only_the_seeded_generator_is_excused():
    excused = [path.name for path in (ROOT / "shared").rglob("*.py") if "TID251" in path.read_text("utf-8")]
    assert excused == ["seeded.py"]


def test_the_librarys_generator_needs_a_seed():
    assert Random("a").random() == Random("a").random() != Random("b").random()
    with pytest.raises(TypeError):
        Random()
