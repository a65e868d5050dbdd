"""The errors a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or settings. The text names the file, the place and the cause."""

    exit_code = 2


class UndeterminedError(InputError):
    """The input is sound, but does not determine the answer."""

    exit_code = 3


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a misspelt one, or nothing."""
    matches = get_close_matches(word, list(known), n=1)
    return f" Did you mean '{matches[0]}'?" if matches else ""
