"""Keeping a model's names and comments from becoming code."""

import keyword
import re
import unicodedata

from attitude_estimation.errors import InputError

WIDTH = 100

_NAME = re.compile(r"[a-z][a-zA-Z0-9_]{0,39}")
_BREAK = re.compile(r"(?:(?<=,) | (?=[-+] ))(?![^\[]*\])")
_C_WORDS = """
    asm auto bool case catch char const default delete do double enum errno extern false float
    goto inline int linux long math_errhandling namespace new operator private public register
    restrict short signed sizeof static struct switch template this throw true typedef typeof union
    unix unsigned using virtual void volatile
"""
# Whatever could end a comment or a docstring, continue a line, or be a trigraph.
_HAZARDS = (("\\", "/"), ('"', "'"), ("*/", "* /"), ("/*", "/ *"), ("?", "? "))


def check_name(name: object, part: str) -> None:
    """Refuse a name that is not an identifier in both Python and C."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{part}: {name!a} is not a usable name. Start with a small letter and go on with "
            "at most 39 letters, digits and underscores."
        )
    if keyword.iskeyword(name) or name in _C_WORDS.split():
        raise InputError(f"{part}: '{name}' is a word of Python or C. Choose another name.")


def identifier(text: str) -> str:
    """The nearest name to a file's."""
    name = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:40]
    return name if name[:1].isalpha() else f"model_{name}".rstrip("_")


def comment(text: object) -> str:
    """One line of ASCII that is inert inside a Python docstring and inside a C comment."""
    letters = unicodedata.normalize("NFKD", " ".join(str(text).split()))
    line = "".join(c if " " <= c <= "~" else "_" for c in letters if not unicodedata.combining(c))
    for hazard, harmless in _HAZARDS:
        line = line.replace(hazard, harmless)
    return " ".join(line.split())


def fold(line: str, extra_indent: int = 4) -> str:
    """Break a long line of code after a comma or before a sign, and never inside an index."""
    if len(line) <= WIDTH:
        return line
    indent = " " * (len(line) - len(line.lstrip()) + extra_indent)
    first, *pieces = _BREAK.split(line)
    lines = [first]
    for piece in pieces:
        if len(lines[-1]) + len(piece) < WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(indent + piece)
    return "\n".join(lines)
