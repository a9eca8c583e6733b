"""Loops over the text of a VCF. They take the usual spellings only, and give up at any other."""

import numpy as np

from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.simd import (
    below,
    convert,
    load,
    maximum,
    minimum,
    popcount,
    store,
    trailing_zeros,
    view,
)

OVERHANG = 64  # Zero bytes after the text, since a vector may reach beyond its end.
# What is done with each field that FORMAT names. A role from 0 is the slot in which its numbers are kept.
CALL, CHECKED, SKIPPED, SURPLUS = -1, -2, -3, -4

_TAB, _NEWLINE, _RETURN, _PLUS, _COMMA, _MINUS, _DOT, _SLASH, _ZERO, _COLON, _E, _BAR = b"\t\n\r+,-./0:e|"
_VISIBLE = ord("!")
_SITE_COLUMNS = 9
_EXACT_POWERS = 10.0 ** np.arange(23)
_EXACT_DIGITS = 15


@inline
def _byte(text: np.ndarray, at: int) -> int:
    return text[np.uint64(at)]  # Unsigned, which spares the test for an index from the end.


@inline
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inline
def _end_of_cells(text: np.ndarray, at: int) -> int:
    """The next byte that is neither a tab nor visible ASCII."""
    stops = 0
    while not stops:
        part = load(text, at, 64)
        stops = below(part, _VISIBLE) ^ below(part, _TAB + 1) ^ below(part, _TAB)
        at += 64
    return at - 64 + trailing_zeros(np.uint64(stops))


@borrowing_kernel
def find_records(text: np.ndarray, cells: np.ndarray, offsets: np.ndarray, letters: np.ndarray) -> int:
    """Copy each line's columns up to FORMAT. Returns the lines, or −1 unless the rest is visible ASCII.

    text: int8, whole lines and OVERHANG. cells: int64 (most lines,), where each line's samples start.
    offsets: zeroed int32 (most lines + 1,) into `letters`, which is int8 and as long as the text.
    """
    at = count = filled = 0
    while at < len(text) - OVERHANG:
        if _byte(text, at) == _NEWLINE:
            at += 1
            continue
        tabs = 0
        while tabs < _SITE_COLUMNS:
            byte = _byte(text, at)
            if byte == _NEWLINE or count == len(cells):
                return -1
            letters[np.uint64(filled)] = byte
            at, filled, tabs = at + 1, filled + 1, tabs + (byte == _TAB)
        filled -= 1
        cells[count], offsets[count + 1] = at, filled
        count += 1
        at = _end_of_cells(text, at)
        at += _byte(text, at) == _RETURN
        if _byte(text, at) != _NEWLINE:
            return -1
        at += 1
    return count


@inline
def _sixteen_calls(text: np.ndarray, at: int, calls: np.ndarray, to: int) -> bool:
    """Whether sixteen cells such as 0/1, 1|2 or ./. come next, each with its tab."""
    words = view(load(text, at, 64), np.int32)
    marks = (words >> 8) & 0x00FF00FF
    odd_marks = below(0, minimum(marks ^ (_TAB << 16 | _SLASH), marks ^ (_TAB << 16 | _BAR)))
    alleles = view(words & 0x00FF00FF, np.int16) - _ZERO  # A dot is −2, and a slash −1.
    odd_alleles = below(9, alleles) | below(alleles, -2) | (below(alleles, 0) ^ below(alleles, -1))
    store(calls, to, convert(maximum(alleles, -1), np.int8))
    return not odd_marks | odd_alleles


@inline
def _allele(text: np.ndarray, at: int) -> tuple[int, int]:
    """Its number, or −1 if it is missing; and where it ends, which is where it starts if there is none."""
    first, second = _byte(text, at), _byte(text, at + 1)
    if not _is_digit(first):
        return -1, at + (first == _DOT)
    if _is_digit(second):
        return 10 * (first - _ZERO) + second - _ZERO, at + 2
    return first - _ZERO, at + 1


@inline
def _digits(text: np.ndarray, at: int, value: int) -> tuple[int, int]:
    while _is_digit(_byte(text, at)):
        value, at = 10 * value + _byte(text, at) - _ZERO, at + 1
    return value, at


@inline
def _number(text: np.ndarray, start: int) -> tuple[float, int]:
    """As `_allele`. Both the digits and the power of ten are exact in float64, so it rounds as `strtod`."""
    if _byte(text, start) == _DOT and not _is_digit(_byte(text, start + 1)):
        return np.nan, start + 1
    first = start + (_byte(text, start) == _MINUS)
    value, at = _digits(text, first, 0)
    n_digits, power = at - first, 0
    if _byte(text, at) == _DOT:
        value, end = _digits(text, at + 1, value)
        n_digits, power, at = n_digits + end - at - 1, at + 1 - end, end
    if _byte(text, at) | 32 == _E:
        sign = _byte(text, at + 1)
        after_sign = at + 1 + (sign == _MINUS) + (sign == _PLUS)
        exponent, at = _digits(text, after_sign, 0)
        if not 0 < at - after_sign <= 3:
            return np.nan, start
        power += -exponent if sign == _MINUS else exponent
    if not 0 < n_digits <= _EXACT_DIGITS or abs(power) >= len(_EXACT_POWERS):
        return np.nan, start
    size = value / _EXACT_POWERS[-power] if power < 0 else value * _EXACT_POWERS[power]
    return -size if first > start else size, at


@inline
def _rest_of_cell(text: np.ndarray, at: int) -> tuple[int, int]:
    """The colons that remain, and where the cell ends."""
    colons = 0
    while True:
        part = load(text, at, 32)
        ends = below(part, _VISIBLE)
        colons += popcount(np.uint64((below(part, _COLON + 1) ^ below(part, _COLON)) & (ends ^ (ends - 1))))
        if ends:
            return colons, at + trailing_zeros(np.uint64(ends))
        at += 32


@borrowing_kernel
def parse_cells(
    text: np.ndarray,
    cells: np.ndarray,
    formats: np.ndarray,
    roles: np.ndarray,
    calls: np.ndarray,
    starts: np.ndarray,
    room: np.ndarray,
    widths: np.ndarray,
    numbers: np.ndarray,
) -> bool:
    """Read the samples of the lines that `find_records` found. False if any is not understood.

    formats: (sites,), each a row of `roles`, which is (formats, fields) and ends in SURPLUS. CALL is first.
    calls: int8 (sites, samples, 2), as `count_alleles` takes them.
    starts, room, widths: int64 (sites, slots). From its start in `numbers`, which is float32 and NaN, a slot
    has room for so many values of each sample. Its zeroed width becomes the most that any sample has.
    """
    n_samples = calls.shape[1]
    for site in range(len(calls)):
        role, at, sample, n_fields, n_parsed = roles[formats[site]], cells[site], 0, 0, 0
        while role[n_fields] != SURPLUS:
            n_fields += 1
            n_parsed = n_parsed if role[n_fields - 1] == SKIPPED else n_fields
        has_calls = role[0] == CALL
        while sample < n_samples:
            if has_calls and n_fields == 1:
                while sample + 16 < n_samples and _sixteen_calls(
                    text, at, calls, 2 * (site * n_samples + sample)
                ):
                    at, sample = at + 64, sample + 16
            first = second = -1
            field = 0
            while True:
                if role[field] == CALL:
                    first, end = _allele(text, at)
                    second = -2
                    if end > at and (_byte(text, end) == _SLASH) | (_byte(text, end) == _BAR):
                        at = end + 1
                        second, end = _allele(text, at)
                elif role[field] == SKIPPED:
                    end = at
                    while _byte(text, end) != _COLON and _byte(text, end) >= _VISIBLE:
                        end += 1
                else:
                    slot, count = role[field], 0
                    while True:
                        value, end = _number(text, at)
                        if slot >= 0:
                            if count == room[site, slot]:
                                return False
                            numbers[starts[site, slot] + sample * room[site, slot] + count] = value
                            count += 1
                            widths[site, slot] = max(widths[site, slot], count)
                        if end == at or _byte(text, end) != _COMMA:
                            break
                        at = end + 1
                if end == at:
                    return False
                at, field = end, field + 1
                if field >= n_parsed or _byte(text, at) != _COLON:
                    break
                at += 1
            if _byte(text, at) == _COLON:
                colons, at = _rest_of_cell(text, at)
                if field + colons > n_fields:
                    return False
            calls[site, sample, 0], calls[site, sample, 1] = first, second
            sample += 1
            if _byte(text, at) >= _VISIBLE or (_byte(text, at) == _TAB) != (sample < n_samples):
                return False
            at += 1
    return True
