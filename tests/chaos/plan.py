"""Which faults a run has, and in what order."""

from itertools import cycle, islice

# The quick kinds, with their odds.
QUICK = {
    "kill": 7,
    "kill_in_commit": 8,
    "freeze": 2,
    "rescale": 3,
    "fail_over": 2,
    "wipe": 0.5,
    "kill_board": 2,
    "kill_gateway": 3,
    "wrong_clock": 1.5,
}
# The slow kinds, with the number of faults in which each comes once.
SLOW = {"stall": 25, "lose_leader": 30, "roll_brokers": 150, "kill_broker": 150}
EVERY_KIND = (*QUICK, *SLOW)
_STALLED = ("futures", "repo", "reference")


def schedule(faults, random, kinds=EVERY_KIND):
    """Every kind once, the slow ones at their rates, and the rest by their odds.

    Each fault is a tuple of its kind and any arguments. The slow ones are spread evenly, so that they seldom
    wait for each other.
    """
    names = random.sample(kinds, len(kinds))
    names += [kind for kind in kinds if kind in SLOW for _ in range(faults // SLOW[kind] - 1)]
    if quick := [kind for kind in kinds if kind in QUICK]:
        names += random.choices(quick, [QUICK[kind] for kind in quick], k=max(faults - len(names), 0))
    names = names[:faults]
    random.shuffle(names)
    stalls = [("stall", service) for service in islice(cycle(_STALLED), names.count("stall"))]
    on_brokers = [(kind,) for kind in names if kind in SLOW and kind != "stall"]
    plan = [(kind,) for kind in names if kind in QUICK]
    for slow in (on_brokers, stalls):
        length = len(plan) + len(slow)
        for number, fault in enumerate(slow):
            plan.insert((2 * number + 1) * length // (2 * len(slow)), fault)
    return plan
