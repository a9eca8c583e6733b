"""The sieve of a quantitative trait, in 16-bit integers: one sum over a pair's cells, against a limit.

A trait whose sum is below the limit is below its floor, and the few others go on to the screen. A pair's
limit assumes the worst of any trait, which costs little, since permuted traits all have the same Σy².

A *gate* is two functions. `set_gate` gives GATE vectors of constants, of which the first is the limit, and
`gauge` gives the sum, from those and from `counted`. Sums may wrap on the way, since the result fits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from chunkstat.kernels.jit.compile import inline
from chunkstat.kernels.jit.simd import (
    WIDTH,
    absolute,
    convert,
    high_product,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    stack,
    total,
    unstack,
)
from chunkstat.kernels.pairs.cell_counts import by_column, by_row, column_sums, fill_baselines, row_sums
from chunkstat.kernels.pairs.screens import INLINED, Anova, Linear, Slope, TwoWay

SAFE = 1 - 1e-4  # Far more than the rounding of the few float32 operations that it covers.

# Of a variant: the longest projection of any lane on its levels, its missing calls, and their largest Σy².
ALONE, GONE, LOST = WORST = range(3)


GATE = 11
_ROOM = 32_000  # What the largest result is scaled to. The rest of 16 bits is for its rounding.


class Worst(NamedTuple):
    least: float  # Σy²
    length: float  # √Σy², with the rounding error
    total: float  # |Σy|
    shift: int | None  # Sums lose this many bits to fit in 16; None if they have 16.
    first: np.ndarray  # (WORST, variants in whole strips) float32
    second: np.ndarray


def set_gate(
    screen: Any, weights: Any, sizes: Any, a: Any, b: Any, floor: Any, worst: Worst, i: int, j: int
) -> Any:
    """For anchor `i` and WIDTH partners from `j`, in float32. The constants may be NaN if the limit is."""
    raise NotImplementedError("for use inside kernels")


def gauge(screen: Any, constants: Any, nine: Any, shift: int | None) -> Any:
    raise NotImplementedError("for use inside kernels")


@overload(set_gate, jit_options=INLINED, strict=False)
def _choose_setter(
    screen: Any, weights: Any, sizes: Any, a: Any, b: Any, floor: Any, worst: Worst, i: int, j: int
) -> Any:
    return _GATES[screen.instance_class][0]


@overload(gauge, jit_options=INLINED, strict=False)
def _choose_gauge(screen: Any, constants: Any, nine: Any, shift: int | None) -> Any:
    return _GATES[screen.instance_class][1]


@inline
def as_constants(values: Any) -> Any:
    """Rounded toward zero. NaN becomes the least, which nothing is below."""
    return convert(convert(minimum(maximum(values, -32_768), 32_767), np.int32), np.int16)


@inline
def _shortened(sums: Any, shift: int | None) -> Any:
    if shift is not None:
        sums >>= shift
    return convert(sums, np.int16)


@inline
def _unit(shift: int | None) -> tuple[float, float]:
    """The size of 1 in a shortened sum, and the most that shortening takes off, in that unit."""
    if shift is None:
        return 1.0, 0.0
    return 2.0**shift, 1.0


@inline
def _largest(nine: Any) -> Any:
    c = unstack(nine)
    x, y, z = unstack(maximum(maximum(stack(c[:3]), stack(c[3:6])), stack(c[6:])))
    return maximum(maximum(x, y), z)


@inline
def _of_pair(worst: Worst, row: int, i: int, j: int) -> tuple[Any, Any]:
    return splat(worst.first[row, i], WIDTH), load(worst.second, row * worst.second.shape[1] + j, WIDTH)


@inline
def _least_along(floor: Any, residual: Any, slack: float) -> Any:
    """x² / (residual − x²) reaches the floor only if x reaches this, after the trait's rounding."""
    floor = maximum(floor, 0)
    return sqrt(maximum(residual, 0) * (floor / (1 + floor))) * SAFE - slack


def _set_between(
    screen: Any, weights: Any, sizes: Any, a: Any, b: Any, floor: Any, worst: Worst, i: int, j: int
) -> Any:
    """Whatever is tested lies within SSB, so its ratio is at most SSB/SSW. SSB is Σ z², for z = sum/√size."""
    lost, (unit, dropped) = _of_pair(worst, LOST, i, j), _unit(worst.shift)
    least = _least_along(floor, worst.least * SAFE - lost[0] - lost[1], screen.slack) / unit
    roots = minimum(sizes, 1) / sqrt(maximum(sizes, 1))
    scale = minimum(0.499 / _largest(roots), _ROOM * unit / worst.length)
    # Each z errs by 1 from `high_product`, ½ from its weight, and its share of what was dropped.
    error = 4.5 + scale * sqrt(total(roots * roots)) * dropped
    times = maximum(
        convert(convert(_ROOM / (scale * (worst.length / unit) + error), np.int32), np.float32), 1
    )
    least = maximum(least * scale - error, 0) * times
    # Each square loses up to 1.
    return stack((least * least * (SAFE / 2**16) - 9, times, *unstack(roots * scale * 2**16)))


def _between(screen: Any, constants: Any, nine: Any, shift: int | None) -> Any:
    each = unstack(constants)
    z = high_product(_shortened(fill_baselines(nine), shift), stack(each[2:])) * each[1]
    return total(high_product(z, z))


@inline
def _main_effect(scores: Any, sizes: Any, alone: Any, gone: Any, lost: Any) -> tuple[Any, Any]:
    """A variant's three scores as a unit vector over the pair's samples, and the most of a trait along it.

    The other variant lacks `gone` samples, which hold `lost` of Σy². The vector would be at most `outside`
    long on those, and Cauchy–Schwarz bounds the sum over them and the sum over all the variant's samples.
    """
    centred = scores - total(sizes * scores) / total(sizes)
    unit = centred / sqrt(total(sizes * centred * centred))
    x, y, z = unstack(absolute(unit))
    outside = maximum(maximum(x, y), z) * sqrt(gone)
    return unit, alone * sqrt(1 + outside * outside) + outside * sqrt(lost)


@inline
def _least_contrast(screen: Any, sizes: Any, a: Any, b: Any, floor: Any, worst: Worst, i: int, j: int) -> Any:
    """The residual is Σy² less the contrast's share, and less at most what the mean, a and b explain."""
    alone, gone, lost = _of_pair(worst, ALONE, i, j), _of_pair(worst, GONE, i, j), _of_pair(worst, LOST, i, j)
    a, along_a = _main_effect(convert(a, np.float32), row_sums(sizes), alone[0], gone[1], lost[1])
    b, along_b = _main_effect(convert(b, np.float32), column_sums(sizes), alone[1], gone[0], lost[0])
    r = absolute(total(sizes * by_row(a) * by_column(b))) + 1e-3  # Far above its rounding.
    beyond_a, mean = along_b + r * along_a, worst.total + sqrt((gone[0] + gone[1]) * (lost[0] + lost[1]))
    main = mean * mean / total(sizes) + along_a * along_a + beyond_a * beyond_a / maximum(1 - r * r, 0)
    return _least_along(floor, worst.least * SAFE - lost[0] - lost[1] - main * 1.01, screen.slack)


def _set_contrast(
    screen: Any, weights: Any, sizes: Any, a: Any, b: Any, floor: Any, worst: Worst, i: int, j: int
) -> Any:
    """The screen's first nine weights are the contrast. Their differences apply to the margins directly."""
    w, (unit, dropped) = unstack(stack(unstack(weights)[:9]) * minimum(sizes, 1)), _unit(worst.shift)
    top = stack((w[0], w[1] - w[0], w[2] - w[0]))
    middle, bottom = stack((w[3], w[4] - w[3], w[5] - w[3])), stack((w[6], w[7] - w[6], w[8] - w[6]))
    steps = stack((top, middle - top, bottom - top))
    scale = minimum(0.499 / _largest(absolute(steps)), _ROOM * unit / worst.length)
    # Each term errs by 1 from `high_product`, ½ from its weight, and its share of what was dropped.
    error = 14 + scale * total(absolute(steps)) * dropped
    least = _least_contrast(screen, sizes, a, b, floor, worst, i, j) / unit
    return stack((least * scale - error, scale, *unstack(steps * scale * 2**16)))


def _contrast(screen: Any, constants: Any, nine: Any, shift: int | None) -> Any:
    along = total(high_product(_shortened(nine, shift), stack(unstack(constants)[2:])))
    return maximum(along, 0 - along)


_GATES: dict[type, tuple[Callable[..., Any], Callable[..., Any]]] = {
    Anova: (_set_between, _between),
    TwoWay: (_set_between, _between),
    Linear: (_set_contrast, _contrast),
    Slope: (_set_contrast, _contrast),
}
