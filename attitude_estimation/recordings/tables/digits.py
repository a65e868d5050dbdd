"""Rows of numbers as text that reads back to the same bits, ten times faster than `repr`.

A float is m 2^e with a 53-bit m. A table gives F = 2^e 10^-k between 2.2 and 22.2 to 60 binary
places, so m F is a 17- or 18-digit integer D with D 10^k = m 2^e. Neighbouring floats are F apart
on that scale, so any integer within a quarter of F of m F reads back the same. Of those, the one
that ends in most zeros is written.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.jit import compiled, kernel, unsigned
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps

Bytes = NDArray[np.uint8]

_WIDEST = 26  # characters of one number with its separator
_LIMB = (1 << 30) - 1
_LEADING_BIT = 1 << 52
_NOT_FINITE = 0x7FF
_ZERO, _POINT, _MINUS, _E, _NEWLINE = b"0.-e\n"
_INFINITY = tuple(b"inf")


def format_rows(times: Stamps, values: Floats, separator: str) -> memoryview:
    """A line for each time: the exact seconds, then the values. A NaN leaves its cell empty."""
    bits = np.ascontiguousarray(values, dtype=np.float64).view(np.int64)
    text = np.empty(len(times) * (bits.shape[1] + 1) * _WIDEST, np.uint8)
    size = _write_rows(text, np.array(times, np.int64), bits, _scales(), ord(separator))
    return text[:size].data


@cache
def _scales() -> Stamps:
    """For each stored exponent: k, the whole part of F, and its fraction in two limbs."""
    table = []
    for stored in range(_NOT_FINITE):
        exponent = max(stored, 1) - 1075
        power = math.floor(exponent * math.log10(2) - math.log10(2.22))
        scale = int(Fraction(2) ** (exponent + 60) / Fraction(10) ** power)
        table.append((power, scale >> 60, (scale >> 30) & _LIMB, scale & _LIMB))
    return np.array(table, np.int64)


@kernel
def _put_digits(text: Bytes, place: int, number: int, count: int) -> int:
    for index in range(place + count - 1, place - 1, -1):
        tens = unsigned(number) // 10
        text[unsigned(index)], number = number - tens * 10 + _ZERO, tens
    return place + count


@kernel
def _count_digits(number: int) -> int:
    count, bound = (15, 10**15) if number >= 10**14 else (1, 10)
    while number >= bound:
        count, bound = count + 1, bound * 10
    return count


@kernel
def _put_decimal(text: Bytes, place: int, digits: int, power: int) -> int:
    """Write digits 10^power."""
    while digits % 10 == 0:
        digits, power = digits // 10, power + 1
    count = _count_digits(digits)
    whole = count + power  # digits ahead of the point
    if power >= 0 and whole <= 16:
        return _put_digits(text, _put_digits(text, place, digits, count), 0, power)
    if -4 < whole <= 0:
        text[place], text[place + 1] = _ZERO, _POINT
        return _put_digits(text, place + 2, digits, -power)

    ahead = whole if 0 < whole <= 16 else 1
    end = _put_digits(text, place + 1, digits, count)
    for index in range(place, place + ahead):
        text[index] = text[index + 1]
    text[place + ahead] = _POINT
    end -= count == 1
    if ahead == whole:
        return end
    text[end], text[end + 1] = _E, _MINUS
    size = abs(whole - 1)
    return _put_digits(text, end + 1 + (whole < 1), size, 2 + (size > 99))


@kernel
def _put_float(text: Bytes, place: int, bits: int, scales: Stamps) -> int:
    stored, mantissa = (bits >> 52) & _NOT_FINITE, bits & (_LEADING_BIT - 1)
    if stored == _NOT_FINITE and mantissa:
        return place
    text[place] = _MINUS
    place += bits < 0
    if stored == _NOT_FINITE:
        text[place], text[place + 1], text[place + 2] = _INFINITY
        return place + 3
    if stored == 0 and mantissa == 0:
        text[place] = _ZERO
        return place + 1

    reach = 0.49 if mantissa else 0.24  # the float below a power of two is half as far
    mantissa += _LEADING_BIT if stored else 0
    whole, high, low = scales[stored, 1], scales[stored, 2], scales[stored, 3]
    upper, lower = mantissa >> 30, mantissa & _LIMB
    middle = upper * low + lower * high + (lower * low >> 30)
    floor = mantissa * whole + upper * high + (middle >> 30)
    fraction = (middle & _LIMB) / (_LIMB + 1)
    reach *= whole + high / (_LIMB + 1)

    digits = (floor + 50) // 100 * 100
    if abs(digits - floor - fraction) > reach:
        digits = (floor + 5) // 10 * 10
        if abs(digits - floor - fraction) > reach:
            digits = floor + (fraction > 0.5)
    return _put_decimal(text, place, digits, scales[stored, 0])


@kernel
def _put_time(text: Bytes, place: int, time: int) -> int:
    text[place] = _MINUS
    place += time < 0
    seconds, rest = abs(time) // NANOSECONDS, abs(time) % NANOSECONDS
    place = _put_digits(text, place, seconds, _count_digits(seconds))
    text[place] = _POINT
    place = _put_digits(text, place + 1, rest, 9)
    while text[place - 1] == _ZERO and text[place - 2] != _POINT:
        place -= 1
    return place


@compiled
def _write_rows(text: Bytes, times: Stamps, bits: Stamps, scales: Stamps, separator: int) -> int:
    place = 0
    for row in range(len(times)):
        place = _put_time(text, place, times[row])
        for column in range(bits.shape[1]):
            text[place] = separator
            place = _put_float(text, place + 1, bits[row, column], scales)
        text[place] = _NEWLINE
        place += 1
    return place
