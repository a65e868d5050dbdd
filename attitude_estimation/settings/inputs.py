"""Where a recording keeps each quantity, and in which form."""

from dataclasses import dataclass

from attitude_estimation.settings.schema import section, setting

_AXES = ("x", "y", "z", "-x", "-y", "-z")
_SCALES = ("", "utc", "gps", "tai", "tt")


@dataclass(frozen=True)
class Time:
    column: str = setting(
        "", "Column of a table that holds the time; found by name if empty; none to go by the rate."
    )
    week: str = setting("", "Column of the GPS week, where the time is the seconds of that week.")
    rate: float = setting(
        0.0, "Of a sample counter, or of rows without a time.", unit="Hz", minimum=0, maximum=1e9
    )
    unit: str = setting(
        "",
        "Of a numeric time: s, ms, us, ns, min, h, d, jd, mjd or excel. Else the header's, or s.",
    )
    format: str = setting("", "strptime pattern, for dates that are ambiguous, such as 01/02/2024.")
    origin: str = setting(
        "auto",
        "What a table's numeric times count from: 1970, 1980-01-06, or the setting epoch.",
        choices=("auto", "unix", "gps", "epoch"),
    )
    scale: str = setting(
        "", "Time scale of the recording; if empty, what a table says, or UTC.", choices=_SCALES
    )
    source: str = setting(
        "header", "Which time of a bag's messages to use.", choices=("header", "record")
    )


@dataclass(frozen=True)
class Quantity:
    columns: tuple[str, ...] = setting(
        (), "A table's columns by name or number, or a message's fields, one for each component."
    )
    file: str = setting("", "Of several files, the name of the one that holds it; * is a wildcard.")
    topic: str = setting(
        "", "A bag's topic or an autopilot's message; found by itself if empty; none to ignore it."
    )
    field: str = setting("", "The field of a custom message that holds the whole quantity.")
    time_columns: tuple[str, ...] = setting(
        (), "Its own time in a table: one column, or GPS week and seconds.", lengths=(0, 1, 2)
    )
    time_scale: str = setting("", "Of its times, if not input.time.scale.", choices=_SCALES)
    time_offset: float = setting(
        0.0, "Added to its times, for a clock of its own.", unit="s", minimum=-4e9, maximum=4e9
    )


@dataclass(frozen=True)
class Scaled(Quantity):
    unit: str = setting("", "Such as deg/s, nT, uT, mG, G, g or km. Else the header's, or SI.")


@dataclass(frozen=True)
class Vector(Scaled):
    axes: tuple[str, ...] = setting(
        ("x", "y", "z"), "The logged axes that become x, y and z.", choices=_AXES, lengths=(3,)
    )


@dataclass(frozen=True)
class Position(Vector):
    frame: str = setting(
        "eci",
        "Of pos and vel as logged: GCRF, Earth-fixed (ITRF, WGS 84), or SGP4's TEME.",
        choices=("eci", "ecef", "teme"),
    )


@dataclass(frozen=True)
class Attitude(Quantity):
    order: str = setting(
        "auto",
        "Of the four logged numbers; auto goes by their names, else takes xyzw.",
        choices=("auto", "xyzw", "wxyz"),
    )
    inverted: bool = setting(False, "The logged quaternion turns reference vectors into the body.")


@dataclass(frozen=True)
class Input:
    namespace: str = setting("", "In a bag of several vehicles, the namespace of the one to read.")
    messages: str = setting("", "A folder of .msg files, for a bag that lacks their definitions.")
    sheet: str = setting("", "Sheet of a workbook; the first with a time column if empty.")
    encoding: str = setting("", "Of a text table, such as cp1251; detected if empty.")
    decimal: str = setting("auto", "Decimal mark of a table.", choices=("auto", "point", "comma"))
    missing: tuple[str, ...] = setting((), "Further texts or numbers that mark a missing value.")
    time: Time = section(Time)

    gyro: Vector = section(Vector)
    mag: Vector = section(Vector)
    accel: Vector = section(Vector)
    sun: Vector = section(Vector)
    star: Attitude = section(Attitude)
    star2: Attitude = section(Attitude)
    star3: Attitude = section(Attitude)
    dipole: Vector = section(Vector)
    torque: Vector = section(Vector)
    ref: Vector = section(Vector)
    pos: Position = section(Position)
    vel: Vector = section(Vector)
    geodetic: Scaled = section(Scaled)
    true: Attitude = section(Attitude)
    true_rate: Vector = section(Vector)
    true_bias: Vector = section(Vector)
    estimate: Attitude = section(Attitude)
