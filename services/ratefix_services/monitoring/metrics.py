"""Every metric, in one list. A label's values come from the code or the settings, never from a record."""

from dataclasses import dataclass
from typing import Any, Literal

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from ratefix import __version__


@dataclass(frozen=True, slots=True)
class Metric:
    """The definition of a Prometheus metric. Each has the label `service` as well as its own `labels`."""

    name: str
    kind: Literal["counter", "gauge", "histogram"]
    help: str
    labels: tuple[str, ...] = ()


METRICS = (
    BUILD_INFO := Metric(
        "ratefix_build_info", "gauge", "Always 1. The label is the release that it runs.", ("version",)
    ),
    READY := Metric(
        "ratefix_ready", "gauge", "1 while the service can reach Kafka and is serving or standing by."
    ),
    PARTITIONS := Metric("ratefix_partitions", "gauge", "Partitions that this process serves."),
    RESTARTS := Metric("ratefix_restarts_total", "counter", "Times it started again from the last commit."),
    RECORDS := Metric(
        "ratefix_records_total",
        "counter",
        "Input records committed: used, duplicate, ineligible or rejected, the last two by reason.",
        ("outcome", "reason"),
    ),
    LAG := Metric("ratefix_lag_records", "gauge", "Offsets not yet read.", ("topic", "partition")),
    COMMIT_TIME := Metric("ratefix_commit_seconds", "histogram", "Time that a commit takes."),
    COMMIT_BYTES := Metric("ratefix_committed_bytes_total", "counter", "Output and state written."),
    EVENT_TIME := Metric("ratefix_event_time_seconds", "gauge", "The time reached by its slowest partition."),
    FEED_AGE := Metric(
        "ratefix_feed_age_seconds", "gauge", "Time since a source's last heartbeat.", ("source",)
    ),
    FEED_GAPS := Metric("ratefix_feed_gaps_total", "counter", "Gaps that a gateway could not replay."),
    MARKET_OPEN := Metric("ratefix_market_open", "gauge", "1 in the market hours of a source.", ("source",)),
    FIXINGS := Metric("ratefix_fixings_total", "counter", "Fixings published.", ("family", "status")),
    NOTICES := Metric("ratefix_notices_total", "counter", "Notices raised.", ("code",)),
    CHECKS := Metric("ratefix_checks_total", "counter", "Pre-publication checks.", ("family", "result")),
    RESIDUAL := Metric("ratefix_fit_residual_bp", "gauge", "Root mean square pricing error of the last fit."),
    HELD := Metric("ratefix_held_fixings", "gauge", "Fixings held after a failed check.", ("family",)),
    LATE := Metric(
        "ratefix_late_fixings", "gauge", "Fixings that are past their time and not out.", ("family",)
    ),
    FLAGGED := Metric("ratefix_flagged_fixings", "gauge", "Fixings flagged for restatement.", ("family",)),
    NEXT_DUE := Metric(
        "ratefix_next_publication_seconds", "gauge", "When a family is next due.", ("family",)
    ),
    STREAK := Metric("ratefix_fallback_streak_days", "gauge", "Days running on a fallback.", ("benchmark",)),
    VALUE := Metric("ratefix_fixing_value", "gauge", "The last value published.", ("benchmark",)),
)

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_KINDS: dict[str, Any] = {"counter": Counter, "gauge": Gauge, "histogram": Histogram}


class Meters:
    """Holds one process's values of all the metrics in METRICS."""

    def __init__(self, service: str) -> None:
        self.registry = CollectorRegistry()
        self._service = service
        ProcessCollector(registry=self.registry)
        self._families = {}
        for metric in METRICS:
            options = {"buckets": _SECONDS} if metric.kind == "histogram" else {}
            labels = ("service", *metric.labels)
            self._families[metric] = _KINDS[metric.kind](
                metric.name, metric.help, labels, registry=self.registry, **options
            )
        self.set(BUILD_INFO, 1, __version__)

    def set(self, metric: Metric, value: float, *labels: object) -> None:
        self._families[metric].labels(self._service, *labels).set(value)

    def add(self, metric: Metric, amount: float, *labels: object) -> None:
        self._families[metric].labels(self._service, *labels).inc(amount)

    def observe(self, metric: Metric, value: float) -> None:
        self._families[metric].labels(self._service).observe(value)

    def clear(self, *metrics: Metric) -> None:
        for metric in metrics:
            self._families[metric].clear()
