"""Screens pairs of dosages against many traits, by a matrix product of 16-bit integers.

Let y be a centred trait of length 1, and w what 1, a and b leave of ab, on the pair's samples and scaled to
length 1. With u = w·y, and R the sum of squares that 1, a and b leave of y, t² = df · u² / (R − u²). Only u
needs a pass over the samples for each test. R follows from each variant's own products with the traits, less
the terms of the pair's missing samples.

Rounding. Both w and y are cut into chunks of c ≤ CHUNK samples, and each chunk is scaled to length SCALE and
rounded, which moves it by at most η = √c / (2 · SCALE) of its length. Its sum fits in 32 bits, and errs by at
most (2η + η²) |w_chunk| |y_chunk|. By Cauchy–Schwarz u errs by at most 2η + η², and float32 adds a rounding
for each chunk. `_prepare` bounds the error of R.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.dosages.pair_basis import PADDING, PRODUCT, STEP, lane_sum, orthogonalise, row, zeros
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.halfwords import add_halfword_products
from chunkstat.kernels.jit.simd import (
    AVX512,
    WIDTH,
    absolute,
    below,
    convert,
    load,
    load_like,
    splat,
    stack,
    store,
    trailing_zeros,
    unstack,
)

CHUNK, SCALE = 512, 32_000.0
ROWS = 6  # Pairs whose sums stay in registers, each for a panel of traits.
PANEL = WIDTH * (4 if AVX512 else 2)
GROUP = 8 * ROWS  # Pairs that share a chunk of a panel while it is in cache.
ROUNDING = 2.0**-24  # Of float32.
_WHOLE = 1.5 * 2.0**52  # Adding and subtracting it rounds a float64.
SIZE, OVER_N, MEAN_A, MEAN_B, SLOPE, OVER_A, OVER_B, SLACK = CONSTANTS = range(8)


class RoundedTraits(NamedTuple):
    """Centred, of length 1, and padded with zeros to whole panels."""

    lanes: int  # Before the padding.
    samples: int
    words: np.ndarray  # (panels, samples / 2, PANEL) int32, each holding the int16 of two samples.
    steps: np.ndarray  # (chunks, lanes) float32: the size of 1 in `words`.
    values: np.ndarray  # (panels, samples, PANEL) float32


class DosageTile(NamedTuple):
    dosages: np.ndarray  # (variants, samples)
    means: np.ndarray  # (variants,) float64
    scales: np.ndarray  # (variants,) float64: what brings a centred variant to length 1.
    margins: np.ndarray  # (variants, lanes) float32: the products of those variants with the traits.


class GroupScratch(NamedTuple):
    basis: np.ndarray  # (BASIS_ROWS, samples) float64
    rounded: np.ndarray  # (GROUP, samples) int16
    words: np.ndarray  # The same memory as flat int32.
    steps: np.ndarray  # (GROUP, chunks) float32
    constants: np.ndarray  # (GROUP, CONSTANTS) float32
    members: np.ndarray  # (GROUP, 2) int32: the variants.
    products: np.ndarray  # (GROUP, lanes) float32
    missing: np.ndarray  # (samples,) int32
    weights: np.ndarray  # (samples, 2) float32: a and b at the missing samples.


if AVX512:

    @inline
    def _panel_of(value: Any) -> Any:
        vector = splat(value, WIDTH)
        return stack((vector, vector, vector, vector))

else:

    @inline
    def _panel_of(value: Any) -> Any:
        return stack((splat(value, WIDTH), splat(value, WIDTH)))


@inline
def _round_chunks(
    basis: np.ndarray, rounded: np.ndarray, steps: np.ndarray, place: int, length: float
) -> None:
    width = basis.shape[1]
    for chunk in range(steps.shape[1]):
        start, stop, squares = chunk * CHUNK, min((chunk + 1) * CHUNK, width), zeros()
        for at in range(start, stop, STEP):
            squares = squares + row(basis, PRODUCT, at) * row(basis, PRODUCT, at)
        step = math.sqrt(lane_sum(squares, basis)) / SCALE
        scale, steps[place, chunk] = 1 / step if step else 0.0, step / length
        for at in range(start, stop, STEP):
            whole = convert(row(basis, PRODUCT, at) * scale + _WHOLE - _WHOLE, np.int32)
            store(rounded, place * width + at, convert(whole, np.int16))


@inline
def _prepare(tile: DosageTile, samples: int, i: int, j: int, scratch: GroupScratch, place: int) -> bool:
    """Give the pair a place in the group, if it has a test."""
    n, mean_a, mean_b, slope, aa, bb, pp = orthogonalise(tile.dosages, i, j, scratch.basis)
    if not pp:
        return False
    _round_chunks(scratch.basis, scratch.rounded, scratch.steps, place, math.sqrt(pp))
    scale_a, scale_b, constants = tile.scales[i], tile.scales[j], scratch.constants[place]
    mean_a, mean_b = (mean_a - tile.means[i]) * scale_a, (mean_b - tile.means[j]) * scale_b
    slope *= scale_b / scale_a
    over_n, over_a, over_b = 1 / math.sqrt(n), 1 / (math.sqrt(aa) * scale_a), 1 / (math.sqrt(bb) * scale_b)
    # R = 1 − Σ_missing y² − |q|², where q holds y's coordinates along 1, a and b, so that |q| ≤ 1. Each is a
    # sum with fewer than m + 16 roundings for m missing samples, and the absolute values of its terms add up
    # to at most its gain below. So q errs by at most `error` in length. A near-duplicate has a large gain.
    root = math.sqrt(samples - n)
    gain_a = 2 + abs(mean_a) * root
    gain_b = 2 + abs(mean_b) * root + abs(slope) * gain_a
    rounding = 2 * (samples - n + 16) * ROUNDING
    error = rounding * (root * over_n + gain_a * over_a + gain_b * over_b)
    constants[SIZE], constants[OVER_N], constants[MEAN_A], constants[MEAN_B] = n, over_n, mean_a, mean_b
    constants[SLOPE], constants[OVER_A], constants[OVER_B] = slope, over_a, over_b
    constants[SLACK] = rounding + error * (2 + error)
    scratch.members[place, 0], scratch.members[place, 1] = i, j
    return True


@inline
def _add_chunk(sums: Any, steps: Any, scratch: GroupScratch, place: int, chunk: int, lane: int) -> None:
    at, part = place * scratch.products.shape[1] + lane, convert(sums, np.float32) * steps
    part = part * scratch.steps[place, chunk]
    store(scratch.products, at, part + load_like(scratch.products, at, part) if chunk else part)


@inline
def _multiply(traits: RoundedTraits, scratch: GroupScratch, count: int) -> None:
    """Fill `products` with u, for the first `count` pairs of the group."""
    depth, w, zero = traits.words.shape[1], scratch.words, _panel_of(np.int32(0))
    for panel in range(len(traits.words)):
        for chunk in range(len(traits.steps)):
            lane, start = panel * PANEL, chunk * CHUNK // 2
            for place in range(0, count, ROWS):
                s0 = s1 = s2 = s3 = s4 = s5 = zero
                for word in range(start, min(start + CHUNK // 2, depth)):
                    y, at = (
                        load_like(traits.words, (panel * depth + word) * PANEL, zero),
                        place * depth + word,
                    )
                    s0 = add_halfword_products(s0, y, w[np.uintp(at)])
                    s1 = add_halfword_products(s1, y, w[np.uintp(at + depth)])
                    s2 = add_halfword_products(s2, y, w[np.uintp(at + 2 * depth)])
                    s3 = add_halfword_products(s3, y, w[np.uintp(at + 3 * depth)])
                    s4 = add_halfword_products(s4, y, w[np.uintp(at + 4 * depth)])
                    s5 = add_halfword_products(s5, y, w[np.uintp(at + 5 * depth)])
                steps = load_like(
                    traits.steps, chunk * traits.steps.shape[1] + lane, _panel_of(np.float32(0))
                )
                _add_chunk(s0, steps, scratch, place, chunk, lane)
                _add_chunk(s1, steps, scratch, place + 1, chunk, lane)
                _add_chunk(s2, steps, scratch, place + 2, chunk, lane)
                _add_chunk(s3, steps, scratch, place + 3, chunk, lane)
                _add_chunk(s4, steps, scratch, place + 4, chunk, lane)
                _add_chunk(s5, steps, scratch, place + 5, chunk, lane)


@inline
def _list_missing(tile: DosageTile, i: int, j: int, scratch: GroupScratch, count: int) -> None:
    """The first `count` samples that lack a dosage. The padding comes after them."""
    dosages, listed, at = tile.dosages, 0, 0
    while listed < count:
        known = below(load(dosages, i * dosages.shape[1] + at, PADDING), np.float32(np.inf))
        known &= below(load(dosages, j * dosages.shape[1] + at, PADDING), np.float32(np.inf))
        lacking = known ^ ((1 << PADDING) - 1)
        while lacking and listed < count:
            sample = scratch.missing[listed] = at + trailing_zeros(lacking)
            for end, variant in enumerate((i, j)):
                value = (dosages[variant, sample] - tile.means[variant]) * tile.scales[variant]
                scratch.weights[listed, end] = 0.0 if math.isnan(value) else value
            listed, lacking = listed + 1, lacking & (lacking - 1)
        at += PADDING


@inline
def _sift(
    tile: DosageTile,
    traits: RoundedTraits,
    floors: np.ndarray,
    scratch: GroupScratch,
    place: int,
    found: np.ndarray,
    count: int,
) -> int:
    """List the traits with which a pair may reach its floor."""
    i, j, constants = scratch.members[place, 0], scratch.members[place, 1], scratch.constants[place]
    lanes, width, zero = len(floors), tile.dosages.shape[1], _panel_of(np.float32(0))
    missing, df = traits.samples - round(constants[SIZE]), constants[SIZE] - np.float32(4)
    margin = np.float32(1.001 * math.sqrt(CHUNK) / SCALE + (len(traits.steps) + 8) * ROUNDING)
    _list_missing(tile, i, j, scratch, missing)
    for lane in range(0, lanes, PANEL):
        lost, squares = zero, zero
        ay, by = (
            load_like(tile.margins, i * lanes + lane, zero),
            load_like(tile.margins, j * lanes + lane, zero),
        )
        for k in range(missing):
            y = load_like(traits.values, lane * width + scratch.missing[k] * PANEL, zero)
            lost, squares = lost + y, squares + y * y
            ay, by = ay - y * scratch.weights[k, 0], by - y * scratch.weights[k, 1]
        ay = ay + lost * constants[MEAN_A]
        by = by + lost * constants[MEAN_B] - ay * constants[SLOPE]
        lost, ay, by = lost * constants[OVER_N], ay * constants[OVER_A], by * constants[OVER_B]
        least = (1 - constants[SLACK]) - squares - lost * lost - ay * ay - by * by
        u = absolute(load_like(scratch.products, place * lanes + lane, zero)) + margin
        floor = load_like(floors, lane, zero)
        dropped, shift = 0, 0
        for excess in unstack(u * u * (floor + df) - floor * least):
            dropped, shift = dropped | below(excess, np.float32(0)) << shift, shift + WIDTH
        passed = ~np.uint64(dropped) & ~np.uint64(0) >> np.uint64(64 - min(PANEL, traits.lanes - lane))
        while passed:
            found[count, 0], found[count, 1], found[count, 2] = i, j, lane + trailing_zeros(passed)
            count, passed = count + 1, passed & (passed - np.uint64(1))
    return count


@borrowing_kernel
def screen_permuted(
    tile: DosageTile,
    traits: RoundedTraits,
    pairs: np.ndarray,
    floors: np.ndarray,
    scratch: GroupScratch,
    found: np.ndarray,
) -> tuple[int, int, int]:
    """Go through `pairs` until `found` may not hold another group's candidates.

    pairs   (pairs, 2) int32 variants of the tile, in the order in which the exact formula takes them
    floors  (lanes,) float32: the t² below which a test is dropped
    found   (at least GROUP × traits, 3) int32: two variants and a lane

    Returns the number of pairs done, of candidates, and of the tests that were dropped.
    """
    done = count = tests = 0
    while done < len(pairs) and count + GROUP * traits.lanes <= len(found):
        members = 0
        while done < len(pairs) and members < GROUP:
            members += _prepare(tile, traits.samples, pairs[done, 0], pairs[done, 1], scratch, members)
            done += 1
        _multiply(traits, scratch, members)
        for place in range(members):
            count = _sift(tile, traits, floors, scratch, place, found, count)
        tests += members * traits.lanes
    return done, count, tests - count
