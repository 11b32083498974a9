"""What the benchmarks share."""

import os
import subprocess
import time
from pathlib import Path
from statistics import quantiles

from ratefix_services.local.supervisor import ratefix_command

ROOT = Path(__file__).parent.parent.parent


def percentiles(seconds):
    cuts = quantiles(seconds, n=100, method="inclusive")
    return f"p50 {cuts[49] * 1000:.1f} ms, p99 {cuts[98] * 1000:.1f} ms, of {len(seconds)}"


def against(what, ratio, at_least=None, at_most=None):
    met = ratio >= at_least if at_least else ratio <= at_most
    target = f"at least {at_least}" if at_least else f"at most {at_most}"
    return f"{what}: {ratio:.2f} ({target}: {'met' if met else 'NOT MET'})"


def timed(function, *arguments):
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


def run_process(command, statuses=(0,)):
    """Its seconds, and its peak memory in MB."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    # The kernel's own figure for a child starts from its parent's, so the peak is read while it runs.
    while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        peak = max(peak, memory_mb(process.pid, "VmHWM"))
        time.sleep(0.02)
    assert process.wait() in statuses, command
    return time.perf_counter() - started, peak


def memory_mb(pid, field="VmRSS"):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), 0)


def simulate(path, *arguments):
    with path.open("wb") as stream:
        subprocess.run(
            ratefix_command("simulate", "--date=2024-09-17", *arguments), stdout=stream, check=True
        )
    return path
