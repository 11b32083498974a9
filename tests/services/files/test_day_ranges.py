"""The day's high and low are read beside a settlement price, in each kind of file that has them."""

import databento_dbn as dbn
import pytest

from tests.support import files
from tests.support.files import records_of, saved
from tests.support.records import chicago


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,price,high,low\n2024-09-17,SR3Z4,95.9,95.95,95.88",
        "Trade Date,Contract,Open,High,Low,Settle,Volume\n2024-09-17,SR3Z4,95.91,95.95B,95.88A,95.9,1000",
        "SFRZ4 Comdty\nDate,PX_LAST,PX_HIGH,PX_LOW\n2024-09-17,95.9,95.95,95.88",
        ",SFRZ4 Comdty,,,SFRH5 Comdty,,\nDates,PX_HIGH,PX_LOW,PX_SETTLE,PX_HIGH,PX_LOW,PX_SETTLE\n"
        "2024-09-17,95.95,95.88,95.9,96.5,96.4,96.45",
    ],
)
def test_a_table_gives_each_contract_its_own_range(tmp_path, text):
    record = records_of(saved(tmp_path / "prices.csv", text))[0]
    assert [record[name] for name in ("price", "high", "low")] == ["95.9", "95.95", "95.88"]


def test_a_range_that_could_be_of_either_contract_is_not_read(tmp_path):
    text = "date,SR3Z4,SR3H5,high,low\n2024-09-17,95.9,96.45,96.5,96.4"
    assert [record.get("high") for record in records_of(saved(tmp_path / "prices.csv", text))] == [None, None]


def test_a_bad_range_does_not_spoil_the_price(tmp_path):
    text = "date,symbol,price,high,low\n2024-09-17,SR3Z4,95.9,unch,95.88"
    (record,) = records_of(saved(tmp_path / "prices.csv", text))
    assert (record["price"], record["high"]) == ("95.9", "unch")


def test_databento_gives_the_last_high_and_low_of_the_same_session(tmp_path):
    def published(when, price, kind):
        return files.statistic("SR3Z4", chicago(when), "2024-09-17", price, kind=kind)

    messages = [
        published("2024-09-16 15:00", 95.5, dbn.StatType.TRADING_SESSION_LOW_PRICE),
        published("2024-09-16 17:30", 95.88, dbn.StatType.TRADING_SESSION_LOW_PRICE),
        published("2024-09-16 17:30", 95.89, dbn.StatType.TRADING_SESSION_HIGH_PRICE),
        published("2024-09-17 09:00", 95.95, dbn.StatType.TRADING_SESSION_HIGH_PRICE),
        published("2024-09-17 14:01", 95.9, dbn.StatType.SETTLEMENT_PRICE),
        published("2024-09-17 17:05", 96.1, dbn.StatType.TRADING_SESSION_HIGH_PRICE),
    ]
    path = saved(tmp_path / "statistics.dbn", files.dbn_file("statistics", messages, ["SR3Z4"]))
    (record,) = records_of(path)
    assert [record[name] for name in ("date", "price", "high", "low")] == ["2024-09-17", 95.9, 95.95, 95.88]
