"""The report's two figures of the search: a ring's block of the adjacency matrix, and its density step by step."""

import base64
import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from dupin_ray.base.record import Picture, Ring

SHADES = 16
RING_COLOUR = (214, 64, 27)
OTHER_COLOUR = (74, 116, 168)
MOST_POINTS = 120


@dataclass(frozen=True)
class ShadedMatrix:
    """A Picture as the page draws it."""

    image: str  # a data URL, one pixel a cell
    ring_width: float  # the block's part of the picture, in per cent
    ring_height: float
    outside_rows: int  # vertices drawn beside the members
    outside_columns: int
    contrast: float | None  # how many times as often a pair is linked inside the block as between it and the rest


@dataclass(frozen=True)
class Point:
    """One step of the search, on the unit square."""

    x: float  # from 0 to 1, as is y
    y: float
    kind: str
    size: int
    density: float


@dataclass(frozen=True)
class Curve:
    """The density of what was left after each step."""

    points: list[Point]
    best: Point  # the ring itself
    ticks: list[tuple[float, float]]  # y, and the density there
    bound: float | None  # y of the upper bound


def matrix(picture: Picture | None, two_sided: bool) -> ShadedMatrix | None:
    """Shade each cell by the part of its pairs that are linked, the fullest cell being the darkest."""
    if picture is None or not picture.ring_rows or not picture.ring_columns:
        return None
    edges = np.array(picture.edges, np.float64)
    pairs = np.outer(np.array(picture.row_sizes, np.float64), picture.column_sizes)
    if not two_sided:
        pairs -= np.diag(picture.row_sizes)  # A vertex is no pair with itself.
    filled = edges / np.maximum(pairs, 1)
    # The root, and rounding up, keep a single edge visible beside a full cell.
    shades = np.ceil((SHADES - 1) * np.sqrt(filled / (filled.max() or 1))).astype(np.uint8)

    rows, columns = picture.ring_rows, picture.ring_columns
    block = np.s_[:rows, :columns]
    borders = (np.s_[:rows, columns:], np.s_[rows:, :columns])  # between members and outsiders
    shades[block] += SHADES  # The second half of the palette is in the ring's colour.
    filled_inside = edges[block].sum() / max(pairs[block].sum(), 1)
    edges_across = sum(edges[border].sum() for border in borders)
    pairs_across = sum(pairs[border].sum() for border in borders)
    return ShadedMatrix(
        image="data:image/png;base64," + base64.b64encode(_png(shades)).decode(),
        ring_width=100 * columns / shades.shape[1],
        ring_height=100 * rows / shades.shape[0],
        outside_rows=sum(picture.row_sizes[rows:]),
        outside_columns=sum(picture.column_sizes[columns:]),
        contrast=float(filled_inside * pairs_across / edges_across) if edges_across else None,
    )


def curve(ring: Ring) -> Curve | None:
    """Place the trace on the unit square. Of a long one, keep the rounds, the peak and evenly spaced others."""
    steps = [step for step in ring.trace if step.size]
    if not steps or ring.upper_bound is None:
        return None
    places = list(range(len(steps)))
    peak = max(places, key=lambda i: (steps[i].density, steps[i].size == ring.size))
    rounds = [i for i in places if steps[i].kind == "round"]
    kept = sorted({peak, places[-1], *_thinned(rounds), *_thinned(places)})

    # The axis ends at the first round tick above the peak and the bound.
    bounded = math.isfinite(ring.upper_bound)
    highest = max(steps[peak].density, ring.upper_bound if bounded else 0) or 1
    unit = _round_unit(highest / 4)
    units = math.ceil(highest / unit)
    top = units * unit

    def point(place: int) -> Point:
        step = steps[place]
        return Point(place / max(places[-1], 1), step.density / top, step.kind, step.size, step.density)

    return Curve(
        points=[point(place) for place in kept],
        best=point(peak),
        ticks=[(i / units, i * unit) for i in range(units + 1)],
        bound=ring.upper_bound / top if bounded else None,
    )


def _thinned(places: list[int]) -> list[int]:
    """Evenly spaced places, half of MOST_POINTS at most."""
    stride = 1 + 2 * len(places) // MOST_POINTS
    return places[::stride]


def _round_unit(least: float) -> float:
    """The smallest round number, such as 2 or 250, that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(max(least, 1e-300)))
    return next(factor * power for factor in (1, 2, 2.5, 5, 10, 20) if factor * power >= least)


def _png(cells: npt.NDArray[np.uint8]) -> bytes:
    """An indexed image: SHADES opacities of the surroundings' colour, then as many of the ring's."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    height, width = cells.shape
    opacities = bytes([0, *np.linspace(36, 255, SHADES - 1).astype(int)])
    rows = np.pad(cells, ((0, 0), (1, 0)))  # each starts with its filter type, none
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0))
        + chunk(b"PLTE", bytes(OTHER_COLOUR) * SHADES + bytes(RING_COLOUR) * SHADES)
        + chunk(b"tRNS", opacities * 2)
        + chunk(b"IDAT", zlib.compress(rows.tobytes(), 9))
        + chunk(b"IEND", b"")
    )
