"""One-line messages for the person at the terminal."""

import click

from ratefix_services.terminal.progress import clear_bar


def printable(text: str) -> str:
    """Escapes control characters, so that outside text cannot steer a terminal or start a line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(message: str) -> None:
    """Writes one line to standard error, with control characters escaped."""
    clear_bar()
    click.echo(printable(message), err=True)


def note(message: str) -> None:
    say(f"info: {message}")
