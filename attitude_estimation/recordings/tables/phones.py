"""The Sensor Logger app, which saves gravity apart from the rest of the acceleration."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from attitude_estimation.recordings.tables.reader import Table
from attitude_estimation.recordings.tables.roles import Role
from attitude_estimation.samples import Stream


def specific_force(group: str, stream: Stream, table: Table, tables: Sequence[Table]) -> Stream:
    """What an accelerometer would read, from Accelerometer.csv and the files beside it."""
    if table.sheet.title != "Accelerometer" or not len(stream):
        return stream
    folder = table.name.rpartition("/")[0]
    beside = {t.sheet.title: t for t in tables if t.name.rpartition("/")[0] == folder}
    values = stream.values
    if np.median(np.linalg.norm(values, axis=1)) < 5 and "Gravity" not in beside:
        table.notice("gravity is taken out of it. Give Gravity.csv too, or the whole folder")
    elif (other := beside.get("Gravity")) and (axes := other.sheet.header.all_keyed("xyz")):
        gravity = other.read_roles({group: Role(axes)})[group]
        gravity = gravity[np.argsort(gravity.times)]
        at, known = stream.times - stream.times[0], gravity.times - stream.times[0]
        if len(gravity):
            values = values + np.column_stack([np.interp(at, known, g) for g in gravity.values.T])
            table.origins[group] += f", {other.origins[group]}"
    if "Metadata" not in beside:
        table.notice("an iPhone reverses its signs, which only Metadata.csv would tell")
    elif _is_reversed(beside["Metadata"]):
        table.notice("its signs, which are those of an iPhone, are reversed")
        values = -values
    return replace(stream, values=values)


def _is_reversed(metadata: Table) -> bool:
    with closing(metadata.sheet.rows()) as rows:
        cells = next(rows, (0, []))[1]
    keys = (column.key for column in metadata.sheet.header.columns)
    facts = dict(zip(keys, map(str.lower, cells), strict=False))
    return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
