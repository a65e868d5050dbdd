"""Orbit Mean-elements Messages (CCSDS 502.0) in XML and KVN, and their JSON and CSV forms."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from xml.etree import ElementTree

from attitude_estimation.errors import InputError

Pairs = Iterable[tuple[str, Any]]

XP_TYPE = "4"  # the ephemeris type of SGP4-XP, in an OMM and in a TLE
XP_REFUSAL = (
    "these are SGP4-XP elements, which SGP4 would turn into a wrong orbit. Give plain SGP4 "
    "elements (ephemeris type 0), or log the position."
)
_NEEDED_BY_SGP4 = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
_SGP4_NAMES = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")
_SGP4_ZERO = datetime(1949, 12, 31)
_EPOCH = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ](\d\d?):(\d\d):(\d\d(?:\.\d*)?)(?:Z|\+00:00)?")
_UNIT = re.compile(r"\s*\[.*\]$")


@dataclass(frozen=True)
class MeanElements:
    """In the units of `sgp4init`: days from 1949-12-31, radians and minutes."""

    satellite: str
    epoch: float
    bstar: float
    eccentricity: float
    perigee: float
    inclination: float
    anomaly: float
    motion: float
    node: float


def is_omm(text: str) -> bool:
    return bool(re.search(r"MEAN_MOTION|CCSDS_OMM_VERS|MEAN_ELEMENT_THEORY", text, re.IGNORECASE))


def read_omm(text: str, name: str) -> list[MeanElements]:
    """Every element set of a file, whose form is told from its text."""
    sets = []
    try:
        messages = [{_key(k): _value(v) for k, v in pairs} for pairs in _messages(text.strip())]
    except (ValueError, csv.Error, ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"{name}: not a well-formed OMM: {error}.") from None
    for number, message in enumerate(messages, start=1):
        try:
            sets.append(_elements({key: value for key, value in message.items() if value}))
        except ValueError as error:
            raise InputError(f"{name}, element set {number}: {error}") from None
    if not sets:
        raise InputError(f"{name}: no element set in it.")
    return sets


def _key(key: str) -> str:
    return _value(key).upper()


def _value(value: Any) -> str:
    return "" if value is None else _UNIT.sub("", str(value).strip())


def _messages(text: str) -> Iterator[Pairs]:
    if text.startswith("<"):
        return _from_xml(text)
    if text.startswith(("[", "{")):
        return _from_json(text)
    return _from_kvn(text) if re.search(r"^\s*EPOCH\s*=", text, re.MULTILINE) else _from_csv(text)


def _from_xml(text: str) -> Iterator[Pairs]:
    for segment in ElementTree.fromstring(text).iterfind(".//{*}segment"):
        yield [(leaf.tag.rpartition("}")[2], leaf.text) for leaf in segment.iter()]


def _from_json(text: str) -> Iterator[Pairs]:
    found = json.loads(text)
    for message in found if isinstance(found, list) else [found]:
        if not isinstance(message, dict):
            raise ValueError("expected a list of objects")
        yield message.items()


def _from_kvn(text: str) -> Iterator[Pairs]:
    """A keyword that comes again starts the next message."""
    message: dict[str, str] = {}
    for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)", text, re.MULTILINE):
        if key in message and key != "COMMENT":
            yield message.items()
            message = {}
        message[key] = value
    yield message.items()


def _from_csv(text: str) -> Iterator[Pairs]:
    lines = [line for line in text.split("\n") if not line.startswith("#")]
    start = next((k for k, line in enumerate(lines) if is_omm(line)), None)
    if start is None:
        return
    delimiter = max(",;\t|", key=lines[start].count)
    header, *rows = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    for row in rows:
        if row != header and any(cell.strip() for cell in row):
            if len(row) < len(header) or any(cell.strip() for cell in row[len(header) :]):
                raise ValueError(f"a row has {len(row)} cells, and the header {len(header)}")
            cells = row if delimiter == "," else [cell.replace(",", ".") for cell in row]
            yield zip(header, cells, strict=False)


def _elements(message: dict[str, str]) -> MeanElements:
    def text(key: str) -> str:
        if key not in message:
            raise ValueError(f"it has no {key}.")
        return message[key]

    def number(key: str, least: float = -360.0, most: float = 360.0) -> float:
        written = text(key)
        try:
            value = float(written)
        except ValueError:
            raise ValueError(f"{key}, '{written:.40}', is not a number.") from None
        if not least <= value <= most:
            raise ValueError(f"{key}, {value:g}, must lie between {least:g} and {most:g}.")
        return value

    theory = message.get("MEAN_ELEMENT_THEORY", "SGP4").upper()
    if "XP" in theory or message.get("EPHEMERIS_TYPE") == XP_TYPE or "AGOM" in message:
        raise ValueError(XP_REFUSAL)
    if theory not in _SGP4_NAMES:
        raise ValueError(f"MEAN_ELEMENT_THEORY is {theory:.40}, and only SGP4 is served.")
    for key, needed in _NEEDED_BY_SGP4.items():
        if message.get(key, needed).upper() != needed:
            raise ValueError(f"{key} is {message[key]:.40}, but SGP4 needs {needed}.")
    return MeanElements(
        satellite=message.get("NORAD_CAT_ID", message.get("OBJECT_ID", "")).lstrip("0"),
        epoch=_days(text("EPOCH")),
        bstar=number("BSTAR"),
        eccentricity=number("ECCENTRICITY", 0.0, 1.0),
        perigee=math.radians(number("ARG_OF_PERICENTER")),
        inclination=math.radians(number("INCLINATION", 0.0, 180.0)),
        anomaly=math.radians(number("MEAN_ANOMALY")),
        motion=number("MEAN_MOTION", 0.01, 20.0) * math.tau / 1440,
        node=math.radians(number("RA_OF_ASC_NODE")),
    )


def _days(epoch: str) -> float:
    """CCSDS dates give the month and day, or the day of the year."""
    if not (parts := _EPOCH.fullmatch(epoch)) or not "1950" <= epoch < "2100":
        raise ValueError(f"EPOCH, '{epoch:.40}', is not a date such as 2025-01-31T12:00:00.000.")
    day = datetime.strptime(parts[1], "%Y-%j" if len(parts[1]) == 8 else "%Y-%m-%d")
    clock = timedelta(hours=int(parts[2]), minutes=int(parts[3]), seconds=float(parts[4]))
    return (day + clock - _SGP4_ZERO) / timedelta(days=1)
