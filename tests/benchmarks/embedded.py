"""`ratefix run` against only parsing its file, and against a tenth of the ticks."""

import sys
from statistics import median

from ratefix_services.runtime.supervisor import ratefix_command
from tests.benchmarks.measure import against, run_process, simulate

PARSE = "import sys, orjson\ndef main():\n for line in open(sys.argv[1], 'rb'): orjson.loads(line)\nmain()"


def run(_, folder, scale, runs):
    ticks = int(5e6 * scale)
    large, small = (
        simulate(folder / f"{n}.jsonl", f"--events={n}", "--market=futures") for n in (ticks, ticks // 10)
    )
    commands = {
        "orjson alone": [sys.executable, "-c", PARSE, large],
        f"run, {ticks:,} ticks": ratefix_command("run", str(large), "--json"),
        f"run, {ticks // 10:,} ticks": ratefix_command("run", str(small), "--json"),
    }
    rounds = [[run_process(command) for command in commands.values()] for _ in range(runs)]
    figures = [
        [median(values) for values in zip(*results, strict=True)] for results in zip(*rounds, strict=True)
    ]
    for name, (seconds, megabytes) in zip(commands, figures, strict=True):
        yield f"{name}: {seconds:.2f} s, {megabytes:.0f} MB"
    parsing, full, tenth = figures
    yield against("run / orjson alone", full[0] / parsing[0], at_most=4)
    yield against("time for ten times the ticks", full[0] / tenth[0], at_most=11)
    yield against("memory for ten times the ticks", full[1] / tenth[1], at_most=2)
    large.unlink()
