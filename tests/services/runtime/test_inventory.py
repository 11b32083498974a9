from random import Random

import pytest

from ratefix.machine.store import INVENTORY
from ratefix_services.runtime.inventory import Inventory, StateBehind


def test_after_any_commits_the_loss_of_any_one_key_is_found_and_whole_state_opens():
    random, saved = Random(1), {"from the first release": b"1"}
    for _ in range(40):
        inventory = Inventory(saved, "state")
        for _ in range(3):
            changes = {f"key {random.randrange(12)}": random.choice([b"1", b"2", None]) for _ in range(4)}
            saved = {
                key: value for key, value in (saved | changes | inventory.update(changes)).items() if value
            }
        for lost in saved.keys() - {INVENTORY}:
            with pytest.raises(StateBehind, match="partly gone"):
                Inventory({key: value for key, value in saved.items() if key != lost}, "state")
