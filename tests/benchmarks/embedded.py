"""`ratefix run`, as a whole process: on the whole market, on each format, and on a few days of many."""

import sys
from datetime import date
from random import Random
from statistics import median

from ratefix.calendars import SOFR
from ratefix_services.local.supervisor import ratefix_command
from tests.benchmarks.formats import with_ten_times_the_quotes, write_formats
from tests.benchmarks.measure import against, run_process, simulate

PARSE = "import sys, orjson\ndef main():\n for line in open(sys.argv[1], 'rb'): orjson.loads(line)\nmain()"
TIMES_JSON = {"DBN": 1.5, "CSV": 2, "Databento's CSV": 2, "Parquet": 2}


def run_on(*arguments):
    return ratefix_command("run", *map(str, arguments), "--json")


def medians(commands, runs, statuses=(0,)):
    """By name, the seconds and the peak megabytes. The runs are interleaved."""
    rounds = [[run_process(command, statuses) for command in commands.values()] for _ in range(runs)]
    figures = ([median(values) for values in zip(*each, strict=True)] for each in zip(*rounds, strict=True))
    return dict(zip(commands, figures, strict=True))


def shown(figures):
    return (f"{name}: {seconds:.2f} s, {megabytes:.0f} MB" for name, (seconds, megabytes) in figures.items())


def whole_market(folder, events, runs):
    large, small = (simulate(folder / f"{n}.jsonl", f"--events={n}") for n in (events, events // 10))
    commands = {
        "orjson alone": [sys.executable, "-c", PARSE, large],
        f"run, {events:,} events": run_on(large),
        f"run, {events // 10:,} events": run_on(small),
    }
    yield from shown(figures := medians(commands, runs))
    parsing, full, tenth = figures.values()
    yield against("run / orjson alone", full[0] / parsing[0], at_most=4)
    yield against("time for ten times the events", full[0] / tenth[0], at_most=11)
    yield against("memory for ten times the events", full[1] / tenth[1], at_most=2.5)
    large.unlink()


def formats(folder, ticks, runs):
    large, small = (
        simulate(folder / f"futures-{n}.jsonl", f"--events={n}", "--market=futures")
        for n in (ticks, ticks // 10)
    )
    sizes = {"": large, ", a tenth": small, ", a tenth of the trades": with_ten_times_the_quotes(small)}
    commands = {}
    for size, simulated in sizes.items():
        rates, paths = write_formats(simulated)
        commands |= {name + size: run_on(rates, path) for name, path in paths.items()}
    yield f"{ticks:,} ticks in each format"
    # The other sizes are far from their limits, so one run of each will do.
    figures = medians({name: commands.pop(name) for name in paths}, runs) | medians(commands, 1)
    yield from shown(figures)
    for name, target in TIMES_JSON.items():
        yield against(f"{name} / JSON Lines", figures[name][0] / figures["JSON Lines"][0], at_most=target)
    for name in paths:
        full, tenth, quotes = (figures[name + size] for size in sizes)
        yield against(f"{name}, time for ten times the ticks", full[0] / tenth[0], at_most=11)
        yield against(f"{name}, memory for ten times the quotes", quotes[1] / tenth[1], at_most=1.2)


def sofr_file(path, days):
    random = Random(1)
    path.write_text(
        "date,SOFR\n" + "".join(f"{day},{4 + random.randrange(-3, 4) / 100:.2f}\n" for day in days)
    )
    return path


def few_days(folder, runs):
    history = sofr_file(folder / "sofr.csv", SOFR.days(date(2018, 4, 2), date(2026, 4, 2)))
    commands = {
        "eight years of fallbacks": run_on(history, "--only=USD*"),
        "one day of them": run_on(history, "--only=USD*", "--from=2024-03-01", "--to=2024-03-01"),
        "two adjacent SOFR rows": run_on(sofr_file(folder / "near.csv", ["2001-01-03", "2001-01-04"])),
        "two rows 88 years apart": run_on(sofr_file(folder / "far.csv", ["2001-01-03", "2089-01-04"])),
    }
    # The SOFR that is missing between the two distant rows is an error.
    yield from shown(figures := medians(commands, runs, (0, 1)))
    years, day, near, far = (seconds for seconds, _ in figures.values())
    yield against("one day / eight years", day / years, at_most=0.25)
    yield against("88 years apart / adjacent", far / near, at_most=1.3)


def run(_, folder, scale, runs):
    yield from whole_market(folder, int(5e6 * scale), runs)
    yield from formats(folder, int(2e6 * scale), runs)
    yield from few_days(folder, runs)
