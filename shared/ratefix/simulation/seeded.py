"""The library's only source of random numbers. The linter bans all others."""

import random  # noqa: TID251


class Random(random.Random):
    """A `random.Random` that must be given its seed, and so never takes one from the system."""

    def __init__(self, seed: str) -> None:
        super().__init__(seed)
