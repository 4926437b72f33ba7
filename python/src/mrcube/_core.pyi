"""The core, in Rust: see `binding/`. Mistakes raise `mrcube.Error`. Cubes and series are the bytes that SQL stores."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from .query.results import Places, Settings
from .query.sources import Asked, Source

_Floats = NDArray[np.float64]
_Times = NDArray[np.int64]
_Axis = tuple[Sequence[float], Sequence[float] | None]
# The first column and row, and the first after them.
_Window = tuple[int, int, int, int]
# What `Numbers.for_core` gives: see `binding/numbers.rs`.
_Numbers = tuple[NDArray[np.uint8], int, str, float, float, float | None, _Window, Sequence[_Times] | None]
# See `Ground` in the core.
_Ground = list[list[float]] | None
# The name, x and y of a station.
_Site = tuple[str, float, float]
# A number as it is stored, what that would read, and the scale between the two.
_Suspect = tuple[float, float, float]

VERSION: str
# See `roles` in the core.
TIME_NAMES: list[str]
STATION_NAMES: list[str]
QUANTITY_NAMES: list[str]
UNIT_NAMES: list[str]
USUAL_VARIABLE: str

class Grid:
    def __init__(self, text: str) -> None: ...
    @staticmethod
    def through(x: _Axis, y: _Axis, srid: int, lonlat: bool, scheme: str) -> Grid:
        """The grid with these centres, and perhaps borders, as `mrcube_grid_of` fits it."""
    @staticmethod
    def index(width: int, height: int, digest: int, is_in_degrees: bool) -> Grid:
        """One that only numbers the cells of a mesh."""
    @property
    def is_index(self) -> bool: ...
    @property
    def is_in_degrees(self) -> bool: ...
    @property
    def width(self) -> int: ...
    @property
    def height(self) -> int: ...
    @property
    def srid(self) -> int: ...
    @property
    def is_even(self) -> bool: ...
    @property
    def circles_the_earth(self) -> bool: ...
    def without_levels(self) -> Grid: ...
    def axes(self) -> list[tuple[_Floats, _Floats]]:
        """The centres and the borders of the columns, and of the rows."""

class Region:
    def __init__(self, text: str) -> None: ...
    @staticmethod
    def from_wkb(wkb: bytes) -> Region: ...
    @staticmethod
    def from_bytes(stored: bytes) -> Region: ...
    @property
    def srid(self) -> int: ...
    @property
    def is_weighted(self) -> bool: ...
    def unwrapped(self) -> Region: ...
    def along_great_circles(self) -> Region: ...
    def expect_one_way(self) -> None:
        """Fails if an edge in degrees may go either way round the Earth. The message goes after the zone's name."""
    @staticmethod
    def open_edges(ring: Sequence[Sequence[float]]) -> list[bool]:
        """For the edge from each corner of an open ring, whether it is long, but may be meant the short way."""
    def warning_on(self, grid: Grid) -> str | None: ...
    def overlap(self, grid: Grid, by_area: bool) -> tuple[float, bool] | None:
        """The share of it that is on a grid, and whether it is partly off but holds most of the grid."""
    @property
    def is_on_mesh(self) -> bool: ...
    @property
    def is_laid(self) -> bool: ...
    @staticmethod
    def laid(
        grid: Grid, cells: tuple[NDArray[np.int64], _Floats, _Floats, NDArray[np.bool_]], overlap: tuple[float, bool]
    ) -> Region:
        """From the fields of `LaidCell` in the core, each for all the cells."""
    @staticmethod
    def of_cells(grid: Grid, numbers: Sequence[int], weights: Sequence[float]) -> Region:
        """A weighted region. The cells are numbered row by row."""
    def scaled(self, factor: float, ground: _Ground) -> Region:
        """With each weight times the factor, and times the scale of the ground in its cell."""
    def weighted(self, weights: bytes, grid: Grid, rule: str) -> Region: ...

class Formula:
    def __init__(self, text: str) -> None: ...
    def inputs(self) -> list[tuple[str, str | None, str, bool, list[tuple[str, str]]]]:
        """For each: its spelling, its schema, its own name, whether that is quoted, and the values that it picks."""
    def results(self) -> list[str]: ...
    def gist(self, result: int) -> str:
        """What that result is a figure of, as JSON."""
    def unknown_input(self, input: int, what: str, known: Sequence[str]) -> str:
        """The message, with the nearest name and the place in the formula."""
    def misused_input(self, input: int, cause: str) -> str: ...

class Clock:
    """Times are in microseconds since 2000, in its own calendar."""

    def __init__(self, calendar: str, timezone: str) -> None: ...
    @property
    def calendar(self) -> str: ...
    @property
    def zone_name(self) -> str | None: ...
    @property
    def zone_rules(self) -> bytes | None:
        """Those of a named zone, as a TZif file."""
    def offset(self, moment: int) -> int: ...
    def moment(self, local: int) -> int: ...
    def to_standard(self, moment: int) -> int | None:
        """The moment of the standard calendar with the same local date and time, if there is one."""
    def text_of(self, time: int) -> str: ...

class Query:
    """See `Query` and `Execution` in the core."""

    def __init__(
        self,
        formula: Formula,
        sources: Sequence[Sequence[Source]],
        places: Sequence[Places],
        settings: Settings,
        memory: int,
        threads: int,
    ) -> None: ...
    def header(self, explains: bool) -> str: ...
    def warnings(self) -> list[str]: ...
    def stamps(self) -> _Times: ...
    def restrict(self, first: int, last: int) -> None:
        """Makes it give only the steps from one stamp to another. Like `scans`, it must come before any block."""
    def scans(self, has_estimates: bool) -> list[tuple[int, Asked]]:
        """Those that it will make, each with the number of its source: see `Execution::preview`."""
    def emptied(self) -> list[int]: ...
    def add_emptied(self, words: Sequence[int]) -> None:
        """Lets the last warning speak for another part of the same question too."""
    def next_block(self) -> tuple[_Times, NDArray[np.int64], _Floats] | None:
        """The fields of a `Block`, which may be empty. None at the end."""
    def progress(self) -> float: ...
    def last_warning(self) -> str | None: ...

class Archive:
    """What an archive wants of its series."""

    def __init__(self, grid: Grid, timezone: str, resolution: float | None) -> None: ...
    @property
    def timezone(self) -> str: ...
    @property
    def resolution(self) -> float | None: ...
    @property
    def most_snapshots(self) -> int: ...
    def year_around(self, time: int) -> list[int]: ...
    def pack(self, snapshots: Iterable[tuple[int, bytes]]) -> bytes: ...
    def pack_numbers(self, times: Sequence[int], blocks: Sequence[_Numbers]) -> bytes: ...

class Marks:
    """See `Marks` in the core. A verdict is True for a mark, False for a reading, and None if that is in doubt."""

    USUAL: list[float]
    HUGE: float
    MOST_HUGE: int
    MANY_NEGATIVE: int

    def __init__(self, notes: str) -> None: ...
    @staticmethod
    def is_usual(number: float) -> bool: ...
    def is_odd(self, reading: float) -> bool: ...
    def verdict(self, given: _Suspect, sample: Callable[[], tuple[Sequence[float], bool]]) -> bool | None: ...
    @staticmethod
    def is_among_likes(given: _Suspect, others: Sequence[float]) -> bool: ...
    def verdict_on_fill(
        self, given: _Suspect, is_default: bool, sample: Callable[[], Sequence[float]]
    ) -> bool | None: ...
    def negative_limit(self, lowest: Sequence[float]) -> float: ...
    def verdict_on_negative(
        self, given: _Suspect, lowest: Sequence[float], floor: tuple[int, int, Sequence[float]]
    ) -> bool | None: ...
    @staticmethod
    def notice(input: str, mark: float) -> str: ...
    @staticmethod
    def doubt(input: str, mark: float) -> str:
        """Like `notice`, a message that still lacks its remedy."""

class Mosaic:
    def __init__(self, grid: Grid) -> None: ...
    def add(self, numbers: _Numbers) -> None: ...
    def finish(self, has_overlap: bool) -> bytes:
        """Tiles that overlap must agree where they do."""

def indices() -> str:
    """The named indices, as a list in JSON: see `Index` in the core."""

def move_weight(
    formula: str,
    sources: Sequence[Sequence[Source]],
    are_tables: Sequence[bool],
    targets: Sequence[int],
    regions: Sequence[Region | None],
    weights_are_coarser: bool,
) -> tuple[list[list[Region | None]], list[int | None]]: ...
def check_statistics(rule: str, statistics: Sequence[str]) -> None: ...
def check_estimation(choice: str, statistics: Sequence[str]) -> None:
    """For stations: see `Places::zones_among` in the core."""

def are_on_grid(grid: Grid, points: Sequence[Sequence[float]], method: str) -> list[bool]: ...
def sums_in(cube: bytes, regions: Sequence[Region | None], rule: str, ground: _Ground) -> list[float]:
    """For each region in turn, its sum and its least value."""

def extent_of(grid: Grid, regions: Sequence[Region | None], rule: str) -> tuple[_Window | None, list[float]]:
    """The least window that holds the cells of all the regions, and the weight of the cells of each."""

def layout_of(
    table: str, columns: Sequence[tuple[str, str]], picked: Sequence[str]
) -> tuple[str, str, str | None, list[str]]:
    """From the name and the type of each column: that of the values, the timing, that of the time, and the keys."""

def meaning_of(notes: str) -> str:
    """What the core makes of some notes, as JSON: see `Notes::meaning`."""

def described(notes: str, units: str | None, kind: str | None) -> str:
    """The same notes, with what a user has said of the numbers."""

def conversion(notes: str, wanted: str) -> tuple[float, float]:
    """The factor and the offset that bring the numbers of some notes into a unit."""

def network_of(
    groups: Sequence[_Site], rows: Sequence[int], is_in_degrees: bool
) -> tuple[list[_Site], list[int | None]]:
    """The stations of a table in order, and the number of each group's, unless that has no place."""

def joined_networks(each: Sequence[Sequence[_Site]], is_in_degrees: bool) -> tuple[list[_Site], list[list[int]]]: ...
def check_places(sites: Sequence[_Site]) -> None:
    """Fails if a station is on the move."""

def check_on_earth(sites: Sequence[_Site]) -> None: ...
def surroundings(places: Sequence[Sequence[float]], srid: int, is_in_degrees: bool, metres: float) -> Grid:
    """One cell that holds every place which may get an estimate."""

def steps_of(
    times: Sequence[tuple[int, int]], stations: int, row_stations: NDArray[np.int64], row_times: _Times
) -> _Times | tuple[int, int, str]:
    """The step of each distinct time, or else the station, the time and the cause of a stray: see `Stamping::of`."""

def key_of(name: str) -> str: ...
def coordinates_among(names: Sequence[str]) -> tuple[str, str, bool] | None: ...
def is_called_utc(name: str) -> bool: ...
def is_utc(timezone: str) -> bool: ...
def times_of_texts(texts: Sequence[str], notes: str) -> _Times: ...
def cubes_of(grid: Grid, numbers: _Numbers) -> list[bytes]: ...
def cube_of_points(grid: Grid, xs: _Floats, ys: _Floats, values: _Floats) -> bytes: ...
def with_levels_of(grid: Grid, cube: bytes) -> bytes: ...
def values_on(cube: bytes, grid: Grid) -> _Floats:
    """The value of the cube at the centre of each cell of a grid, row by row."""

def gaps_among(times: Sequence[int], notes: str, timezone: str) -> tuple[list[int], int | None]:
    """How many times come before each gap, and how many steps are absent, unless the times have no regular step."""

def pack(grid: Grid, snapshots: Iterable[tuple[int, bytes]]) -> bytes:
    """Times are in microseconds since 2000, as in PostgreSQL. Only the leaves of the cubes are read."""

def unpack(series: bytes) -> list[tuple[int, bytes]]: ...
def inflate(data: bytes, out: NDArray[np.uint8]) -> bool: ...
def unshuffle(planes: NDArray[np.uint8], number_bytes: int, out: NDArray[np.uint8]) -> None: ...
