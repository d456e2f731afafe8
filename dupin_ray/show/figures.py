"""The report's two figures of the search: a ring's block of the adjacency matrix, and its density step by step.

`page/figures.html.jinja` draws what is worked out here.
"""

import base64
import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from dupin_ray.base.record import Picture, Ring

SHADES = 16  # Each colour of the matrix comes in this many opacities, of which the first is transparent.
RING_COLOUR = (214, 64, 27)  # red, green and blue
OTHER_COLOUR = (74, 116, 168)
MOST_POINTS = 120  # A curve has about this many at most.

_FAINTEST = 36  # the opacity, out of 255, of the first shade that can be seen
_AXIS_UNITS = 4  # The axis of densities is divided into this many parts at most.
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_BIT_DEPTH = 8
_PNG_INDEXED_COLOUR = 3


@dataclass(frozen=True)
class ShadedMatrix:
    """A Picture as the page draws it: the block of the ring's members at the top left, and outsiders around it."""

    image: str  # a data URL, one pixel a cell
    ring_width: float  # This and `ring_height` are the block's part of the picture, in per cent.
    ring_height: float
    outside_rows: int  # how many outsiders the rows hold
    outside_columns: int  # how many the columns hold
    contrast: float | None  # how many times as often a pair is linked inside the block as between it and the rest


@dataclass(frozen=True)
class Point:
    """One step of the search, on the unit square."""

    x: float  # from 0 for the first step to 1 for the last
    y: float  # the density, from 0 to 1 at the top of the axis
    kind: str  # "start", "round", "trim" or "refine"
    size: int  # how many vertices were left
    density: float


@dataclass(frozen=True)
class Curve:
    """The density of what was left after each step."""

    points: list[Point]
    best: Point  # the ring itself
    ticks: list[tuple[float, float]]  # the y and the density of each line of the grid
    bound: float | None  # the y of the upper bound, if that is finite


def matrix(picture: Picture | None, two_sided: bool) -> ShadedMatrix | None:
    """Shade each cell by the part of its pairs that are linked, the fullest cell being the darkest.

    Return None if there is no picture, or if one of its axes has no member.
    """
    if picture is None or not picture.ring_rows or not picture.ring_columns:
        return None
    edges = np.array(picture.edges, np.float64)
    pairs = np.outer(np.array(picture.row_sizes, np.float64), picture.column_sizes)
    if not two_sided:
        pairs -= np.diag(picture.row_sizes)  # A vertex is no pair with itself.
    filled = edges / np.maximum(pairs, 1)
    # The square root, and rounding up, keep a single edge visible beside a full cell.
    shades = np.ceil((SHADES - 1) * np.sqrt(filled / (filled.max() or 1))).astype(np.uint8)

    rows, columns = picture.ring_rows, picture.ring_columns
    block = np.s_[:rows, :columns]  # between members
    borders = (np.s_[:rows, columns:], np.s_[rows:, :columns])  # between members and outsiders
    shades[block] += SHADES  # The second half of the palette is in the ring's colour.
    filled_inside = edges[block].sum() / max(pairs[block].sum(), 1)
    edges_across = sum(edges[border].sum() for border in borders)
    pairs_across = sum(pairs[border].sum() for border in borders)
    height, width = shades.shape
    return ShadedMatrix(
        image="data:image/png;base64," + base64.b64encode(_png(shades)).decode(),
        ring_width=100 * columns / width,
        ring_height=100 * rows / height,
        outside_rows=sum(picture.row_sizes[rows:]),
        outside_columns=sum(picture.column_sizes[columns:]),
        contrast=float(filled_inside * pairs_across / edges_across) if edges_across else None,
    )


def curve(ring: Ring) -> Curve | None:
    """Place the steps of a ring's search on the unit square. Return None if it has no steps or no bound.

    Of a long search, only the densest step, the last one, and evenly spaced rounds and other steps are kept.
    """
    steps = [step for step in ring.trace if step.size]
    if not steps or ring.upper_bound is None:
        return None
    places = list(range(len(steps)))
    # Of equally dense steps, the peak is one that has the ring's size.
    peak = max(places, key=lambda i: (steps[i].density, steps[i].size == ring.size))
    rounds = [i for i in places if steps[i].kind == "round"]
    last = places[-1]
    kept = sorted({peak, last, *_evenly_spaced(rounds), *_evenly_spaced(places)})

    # The axis is a whole number of units high, and just reaches the peak and the bound.
    bounded = math.isfinite(ring.upper_bound)
    highest = max(steps[peak].density, ring.upper_bound if bounded else 0) or 1
    unit = _round_unit(highest / _AXIS_UNITS)
    units = math.ceil(highest / unit)
    top = units * unit

    def point(place: int) -> Point:
        step = steps[place]
        return Point(x=place / max(last, 1), y=step.density / top, kind=step.kind, size=step.size, density=step.density)

    return Curve(
        points=[point(place) for place in kept],
        best=point(peak),
        ticks=[(i / units, i * unit) for i in range(units + 1)],
        bound=ring.upper_bound / top if bounded else None,
    )


def _evenly_spaced(places: list[int]) -> list[int]:
    """Return evenly spaced items of `places`, half of MOST_POINTS at most."""
    stride = 1 + 2 * len(places) // MOST_POINTS
    return places[::stride]


def _round_unit(least: float) -> float:
    """Return the smallest round number, such as 2 or 250, that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(max(least, 1e-300)))
    return next(factor * power for factor in (1, 2, 2.5, 5, 10, 20) if factor * power >= least)


def _png(cells: npt.NDArray[np.uint8]) -> bytes:
    """Return a PNG image with a pixel for each of `cells`, which are indices into a palette.

    The palette has SHADES rising opacities of OTHER_COLOUR, and then as many of RING_COLOUR.
    """

    def chunk(kind: bytes, data: bytes) -> bytes:
        length = struct.pack(">I", len(data))
        checksum = struct.pack(">I", zlib.crc32(kind + data))
        return length + kind + data + checksum

    height, width = cells.shape
    opacities = bytes([0, *np.linspace(_FAINTEST, 255, SHADES - 1).astype(int)])
    scanlines = np.pad(cells, ((0, 0), (1, 0)))  # Each starts with its filter type, which is 0 for none.
    # The three zeros are the usual compression, the usual filtering, and no interlacing.
    header = struct.pack(">IIBBBBB", width, height, _PNG_BIT_DEPTH, _PNG_INDEXED_COLOUR, 0, 0, 0)
    return (
        _PNG_SIGNATURE
        + chunk(b"IHDR", header)
        + chunk(b"PLTE", bytes(OTHER_COLOUR) * SHADES + bytes(RING_COLOUR) * SHADES)
        + chunk(b"tRNS", opacities * 2)
        + chunk(b"IDAT", zlib.compress(scanlines.tobytes(), level=9))
        + chunk(b"IEND", b"")
    )
