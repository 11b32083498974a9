"""What the Python peers share. Each is run as: PEER.py BOOTSTRAP TOPIC RECORDS STATE_DIR"""

import json
import os
import sys
import time
from datetime import datetime

BOOTSTRAP, TOPIC, RECORDS, STATE_DIR = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]
GROUP = f"peer-{os.getpid()}"


def interval_of(stamp):
    return int(datetime.fromisoformat(stamp).timestamp()) // 1800


def report(started, volume):
    """The time from the first record to the last, and the lots summed, which shows that the work was done."""
    print(
        json.dumps({"seconds": time.perf_counter() - started, "volume": volume}),
        file=sys.__stdout__,
        flush=True,
    )
    os._exit(0)
