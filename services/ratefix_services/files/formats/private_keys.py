"""Refuses a private key that was given as input, since another reader's complaint would quote it."""

import re
from typing import NoReturn

from ratefix_services.files.formats.registry import Evidence, Format
from ratefix_services.files.formats.source import Source

_FIRST_LINE = re.compile(rb"\s*-----BEGIN [A-Z ]*PRIVATE KEY-----")


def _refuse(source: Source) -> NoReturn:
    raise source.failure("it is a private key: keep it apart from the input")


FORMATS = [Format("private key", Evidence.OWN_KEYS, lambda source: _FIRST_LINE.match(source.head), _refuse)]
