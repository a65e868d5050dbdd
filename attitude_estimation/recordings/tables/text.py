"""The rows of a text table, in whatever encoding and with whatever separator."""

import csv
import re
from collections.abc import Generator, Iterator
from functools import partial
from pathlib import Path

from attitude_estimation.errors import InputError
from attitude_estimation.files import marked_encoding
from attitude_estimation.recordings import limits
from attitude_estimation.recordings.archives import File

Rows = Generator[tuple[int, list[str]], None, None]  # each with the number of its line

SEPARATORS = (",", ";", "\t", "|", " ")
_WESTERN = "cp1252"
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x89HDF": "an HDF5 file",
    b"\x1f\x8b": "compressed twice",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}
# Between blanks: a quoted cell, a date with its time, or a word with its unit in brackets.
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+(?: [\[(][^\])]{1,20}[\])])?)')


class TextFile:
    def __init__(self, file: File, encoding: str) -> None:
        self._file = file
        if file.path.stat().st_size > limits.TABLE_BYTES:
            raise InputError(
                f"{file}: over the limit of {limits.TABLE_BYTES >> 30} GiB for a table."
            )
        head = file.head()
        for magic, kind in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise InputError(f"{file} is {kind}. Save it as CSV or xlsx.")
        marked = marked_encoding(head)
        if not marked and not encoding and len(_CONTROL.findall(head.rstrip(b"\0"))) > 8:
            raise InputError(
                f"{file} is neither a bag, a text table, an xlsx workbook, nor a log "
                "of PX4 or ArduPilot."
            )
        self.is_guessed = not (marked or encoding or _is_utf8(file.path))
        self.encoding = marked or encoding or (_WESTERN if self.is_guessed else "utf-8")
        try:
            "".encode(self.encoding)
        except LookupError:
            raise InputError(f"input.encoding: '{encoding}' is not a text encoding.") from None
        self.ends_abruptly = False  # once read: whether the last line has no line break

    def rows(self, separator: str) -> Rows:
        if separator == " ":
            for number, line in enumerate(self._lines(), 1):
                words = _WORD.findall(line.replace("# ", "#", 1))
                yield number, [quoted or word for quoted, word in words]
            return
        reader = csv.reader(self._lines(), delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                if reader.line_num > number + limits.CELL_LINES:
                    raise csv.Error("a quotation mark is not closed")
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self._file}, line {number}: {error}.") from None

    def _lines(self) -> Iterator[str]:
        with self._file.path.open(encoding=self.encoding, errors="replace") as file:
            read = partial(file.readline, limits.LINE_CHARACTERS)
            for number, line in enumerate(iter(read, ""), 1):
                if len(line) == limits.LINE_CHARACTERS:
                    raise InputError(
                        f"{self._file}, line {number}: over the limit of "
                        f"{limits.LINE_CHARACTERS:,} characters."
                    )
                self.ends_abruptly = line[-1] != "\n"
                # The marks of joined files, the zeros left by a power cut, and the end mark of DOS.
                yield line.replace("\0", "").strip("\ufeff\x1a")


def _is_utf8(path: Path) -> bool:
    """A stray byte does not make it otherwise: a code page hardly ever gives valid sequences."""
    valid = invalid = 0
    with path.open(encoding="utf-8", errors="replace") as file:
        while part := file.read(1 << 20):
            if not part.isascii():
                invalid += part.count("\ufffd")
                valid += len(part) - len(part.encode("ascii", "ignore")) - part.count("\ufffd")
    return valid >= invalid
