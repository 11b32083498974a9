"""A notice or a reject as one line of text."""

from ratefix.events.outputs import Notice, Reject


def notice_line(notice: Notice) -> str:
    return f"{notice.severity}: {notice.message}"


def reject_line(reject: Reject) -> str:
    return f"{reject.position}: rejected: {reject.message}"
