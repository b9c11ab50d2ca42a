"""Guesses the columns that say what a row is about."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from fabdata.guessing.columns import Column, Columns
from fabdata.guessing.hints import is_named, is_plainly_named, mentions, other_words

_MOST_TRIED = 8
_LONGEST_KEY = 4
_ROWS_OF_A_SURE_GRID = 30
_FEWEST_ON_AN_AXIS = 4
"""The factors of an experiment, which are variables, mostly have fewer levels."""
_IN_SEQUENCE = 0.7
_GRID_FILL = 0.4
"""A round wafer fills three quarters of its grid, and some dies are left out."""


@dataclass(frozen=True)
class GuessedKey:
    unit: Sequence[Column]
    """Empty if nothing tells the rows apart."""
    repeats: int = 0
    """How many rows have the same keys as an earlier row of their file, and are no rework."""
    reworked: int = 0
    """How many rows are a later pass of their unit."""


def first_named(columns: Sequence[Column], role: str) -> Column | None:
    plain = [column for column in columns if is_plainly_named(column.name, role)]
    return next(iter(plain or [each for each in columns if is_named(each.name, role) and not each.is_numeric]), None)


def repeats_of(columns: Columns, keys: Sequence[Column], across_files: bool = False) -> int:
    """Rows with a blank key are rejected, so they repeat nothing."""
    rows_of_key = _rows_of_each(columns, keys, across_files)
    return int(rows_of_key.sum() - len(rows_of_key))


def coordinates_among(
    columns: Columns, candidates: Sequence[Column], labels: Sequence[Column]
) -> tuple[list[Column], list[Column]]:
    """A column that numbers the wafers, if `labels` lack it, and the two that place a die or a site on one."""
    named = [each for each in candidates if mentions(each.name, "axis") and each.filled.mean() >= 0.9]
    named = [each for each in named if len(other_words(each.name, "axis", "place")) <= 1 and each.is_numeric]
    if len(named) < 2:
        return [], []
    if pair := _pair_among(columns, named, labels):
        return [], pair
    numbering = [each for each in candidates if each not in (*named, *labels) and each.is_whole and each.recurs]
    for column in numbering[:_MOST_TRIED]:
        if (pair := _pair_among(columns, named, [*labels, column])) and is_shared(columns, [column], pair):
            return [column], pair
    return [], []


def _pair_among(columns: Columns, named: Sequence[Column], labels: Sequence[Column]) -> list[Column]:
    """An `x` and a `y` that were measured tell no rows apart."""
    for pair in itertools.combinations(named[:4], 2):
        if other_words(pair[0].name, "axis") != other_words(pair[1].name, "axis") and not _are_plain(pair):
            continue
        above = [each for each in labels if each not in pair and each.recurs and not is_named(each.name, "site")]
        is_said = all(mentions(each.name, "place") for each in pair) and bool(above)
        is_regular = _is_grid(columns, above, pair, _GRID_FILL / 4) if above else _is_grid(columns, [], pair)
        if (is_said or (is_regular and all(each.recurs for each in pair))) and _nearly_completes(columns, above, pair):
            return list(pair)
    return []


class KeySearch:
    """Tries the likeliest keys first.

    Args:
        columns: The table.
        labels: The columns that may be keys, in the file's order.
        numbers: Those that would be readings. One may number the units of a lot, or the sites of a unit.
        time: The columns of the time.
        within: What tells the rows of one unit apart: its step, and a long table's variable.
    """

    def __init__(
        self,
        columns: Columns,
        labels: Sequence[Column],
        numbers: Sequence[Column],
        time: Sequence[Column],
        within: Sequence[Column],
    ) -> None:
        self._columns = columns
        self._labels = [each for each in labels if not each.is_row_number]
        if within or len(columns.tables) > 1:  # Then one that counts the lines is about no unit.
            self._labels = [each for each in self._labels if not each.is_counter or _names_units(each)]
        self._numbers = numbers
        self._time = time
        self._within = within

    def run(self, lot: Column | None, coordinates: Sequence[Column]) -> GuessedKey:
        """A wafer number that is unique in these files would repeat in the next lot, so the lot is always a key."""
        columns = self._columns
        others = [each for each in self._labels if each is not lot and each not in coordinates]
        others.sort(key=lambda each: mentions(each.name, "occasion"))
        named = [*filter(None, [lot, first_named(others, "unit")])]
        # Without a name to go by, keys that recur from file to file would make one day overwrite another.
        across_files = not named
        base = named
        if named and (found := self._as_it_is(named, may_be_reworked=False)):
            return found
        for places in self._places(named, coordinates):
            if found := self._as_it_is([*named, *places], across_files=across_files):
                return found
            if base is named and named and _nearly_completes(columns, [*named, *self._within], places):
                base = [*named, *places]
        if named and (found := self._as_it_is(named)):
            return found
        for extra in self._extensions(base, coordinates):
            if not repeats_of(columns, [*base, *extra, *self._within], across_files):
                return GuessedKey([*base, *extra])
        repeats = repeats_of(columns, [*base, *self._within])
        if base and repeats < columns.rows / 10 and self._are_passes_by_line(base):
            return GuessedKey(base, reworked=repeats)
        if base and (self._within or repeats < columns.rows / 10):
            return GuessedKey(base, repeats)
        if self._within and self._time:
            return GuessedKey(self._time, repeats_of(columns, [*self._time, *self._within]))
        return GuessedKey([])

    def _as_it_is(
        self, unit: Sequence[Column], across_files: bool = False, may_be_reworked: bool = True
    ) -> GuessedKey | None:
        """None unless the rows are distinct, or the few that are not came at other times."""
        keys = [*unit, *self._within]
        rows_of_key = _rows_of_each(self._columns, keys, across_files)
        repeats = int(rows_of_key.sum() - len(rows_of_key))
        if not repeats:
            return GuessedKey(unit)
        is_few = (rows_of_key > 1).mean() <= 0.4 and repeats < rows_of_key.sum() / 2
        if may_be_reworked and self._time and is_few and not repeats_of(self._columns, [*keys, *self._time]):
            return GuessedKey(unit, reworked=repeats)
        return None

    def _are_passes_by_line(self, unit: Sequence[Column]) -> bool:
        """Whether there is no time, and other units' lines lie between any two that have the same keys."""
        if self._time or self._within:
            return False
        return bool(np.diff(self._columns.combined(unit)[np.logical_and.reduce([key.filled for key in unit])]).all())

    def _places(self, named: Sequence[Column], coordinates: Sequence[Column]) -> Iterator[Sequence[Column]]:
        """What may number the parts of `named`: sites, coordinates, and the columns that come next in the file."""
        columns = self._columns
        if named:
            sites = [each for each in self._labels if is_named(each.name, "site") and each not in coordinates]
            yield from ([site] for site in sites[:2] if site.levels > 1 and site not in named)
            if coordinates:
                yield coordinates
            if repeats_of(columns, [*named, *self._within]) < columns.rows / 3:
                return
        if self._time and not self._within:  # Else the time would complete the key, and hide a second pass.
            lots = [[each] for each in self._labels if each.recurs and not mentions(each.name, "group")]
            counts = [each for each in columns if each not in named and self._goes_by_ones(each)][:_MOST_TRIED]
            for lot, count in itertools.product([[]] if named else lots[:_MOST_TRIED], counts):
                if 0 < repeats_of(columns, [*named, *lot, count]) <= columns.rows / 5:
                    yield [*lot, count]
        passed = (*self._within, *named, *(self._time if named else ()))
        leading: list[Column] = []
        for column in (each for each in columns if each not in passed and not each.is_row_number):
            is_label = column in self._labels and not mentions(column.name, "group")
            if len(leading) == _LONGEST_KEY or not (is_label or self._may_count(column)):
                break
            leading.append(column)
            counting = [each for each in leading if each not in self._labels]
            above = [*named, *(each for each in leading if each not in counting)]
            is_unique_alone = bool(named) and not column.recurs and (named[-1].levels > 1 or len(named) > 1)
            if not is_unique_alone and (not counting or _is_grid(columns, above, counting)):
                yield list(leading)

    def _extensions(self, base: Sequence[Column], coordinates: Sequence[Column]) -> Iterator[Sequence[Column]]:
        """What else might make the rows distinct, likeliest first."""
        keys = [each for each in self._labels if each not in base]
        named = [key for key in keys if any(is_named(key.name, role) for role in ("unit", "site", "id"))]
        named = [key for key in named if not mentions(key.name, "group")][:6]
        recurring = [key for key in keys if key.recurs and key.levels > 1 and key not in coordinates]
        recurring = sorted(recurring, key=lambda key: not mentions(key.name, "group"))[:_MOST_TRIED]
        if coordinates and coordinates[0] not in base:
            yield from ([*above, *coordinates] for above in _few_of(recurring, fewest=0))
        yield from _few_of(named)
        if self._time:
            yield self._time
            yield from ([key, *self._time] for key in dict.fromkeys((*recurring, *named)))
        passes = [each for each in self._numbers if is_named(each.name, "pass") and each.is_whole]
        if base or self._within:
            yield from _few_of([*passes, *recurring])
        if base:
            counting = [each for each in self._numbers if self._may_count(each)][:_MOST_TRIED]
            # Three may be a wafer's number and a die's two coordinates.
            threes = itertools.combinations(counting if self._columns.rows >= _ROWS_OF_A_SURE_GRID else (), 3)
            yield from (extra for extra in (*_few_of(counting), *threes) if _is_grid(self._columns, base, extra))
        elif not self._time and self._columns.rows >= _ROWS_OF_A_SURE_GRID:
            axes = [each for each in self._numbers if self._may_count(each) and each.levels >= _FEWEST_ON_AN_AXIS]
            for above, pair in itertools.product(_few_of(recurring, fewest=0), itertools.combinations(axes[:4], 2)):
                if _is_grid(self._columns, above, pair):
                    yield [*above, *pair]
        if self._time:
            yield from ([*pair, *self._time] for pair in itertools.combinations(recurring, 2))
        if base and (self._within or is_named(base[-1].name, "unit")):  # Each is measured at the same radii or volts.
            few = [each for each in self._numbers if each.recurs and each.levels > 1 and each.filled.all()]
            few = [each for each in few if not self._within or not self._columns.is_fixed_by(each, self._within)]
            yield from (extra for extra in _few_of(few[:_MOST_TRIED]) if is_shared(self._columns, base, extra))

    def _goes_by_ones(self, column: Column) -> bool:
        """Whether it goes up, or down, by one from most lines or times to the next, as a part's number does."""
        if not ((column in self._labels or column in self._numbers) and column.is_whole and column.levels > 2):
            return False
        numbers = self._columns.readings(column)
        steps = np.diff([numbers, numbers[self._by_time]])
        return bool(max((steps == step).mean(axis=1).max() for step in (1, -1)) >= _IN_SEQUENCE)

    @cached_property
    def _by_time(self) -> np.ndarray:
        """The rows in the order of their times' texts, which within a day is nearly always that of the times."""
        return np.lexsort([pc.rank(each.labels).to_numpy()[each.codes] for each in reversed(self._time)])

    def _may_count(self, column: Column) -> bool:
        """Whether its numbers are whole, recur, and leave hardly any out. Few rows must count from 0 or 1."""
        if column not in self._numbers or not (column.is_whole and column.levels > 1):
            return False
        numbers = self._columns.readings(column)
        lowest, highest = np.nanmin(numbers), np.nanmax(numbers)
        return bool(
            (lowest <= 1 or self._columns.rows >= _ROWS_OF_A_SURE_GRID)
            and column.levels >= 0.8 * (highest - lowest + 1)
        )


def _names_units(column: Column) -> bool:
    return any(is_plainly_named(column.name, role) for role in ("lot", "unit", "site"))


def _few_of(candidates: Sequence[Column], fewest: int = 1) -> Iterator[Sequence[Column]]:
    for count in range(fewest, 3):
        yield from itertools.combinations(candidates, count)


def _are_plain(pair: Sequence[Column]) -> bool:
    return not any(other_words(each.name, "axis", "place") for each in pair)


def _rows_of_each(columns: Columns, keys: Sequence[Column], across_files: bool) -> np.ndarray:
    keyed = np.ones(columns.rows, bool)
    for key in keys:
        keyed &= key.filled
    codes = columns.combined(keys)
    if not across_files:
        codes = codes * len(columns.tables) + columns.file_of_row
    return np.asarray(np.unique(codes[keyed], return_counts=True)[1])


def _nearly_completes(columns: Columns, above: Sequence[Column], places: Sequence[Column]) -> bool:
    """Whether most rows repeat without the places, and few with them."""
    without = repeats_of(columns, above)
    return without >= columns.rows / 3 and repeats_of(columns, [*above, *places]) <= without / 4


def is_shared(columns: Columns, above: Sequence[Column], places: Sequence[Column]) -> bool:
    """Whether there are several units, and most have most of the places."""
    units, distinct, taken = (columns.combined(each).max() + 1 for each in (above, places, [*above, *places]))
    return bool(units > 1 and taken >= 0.8 * units * distinct)


def _is_grid(columns: Columns, above: Sequence[Column], places: Sequence[Column], fill: float = _GRID_FILL) -> bool:
    """Whether the rows take up much of what these columns allow, as readings hardly would by chance."""
    allowed = (columns.combined(above).max(initial=0) + 1) * np.prod([float(each.levels) for each in places])
    taken = columns.combined([*above, *places]).max(initial=0) + 1
    return bool(taken >= fill * allowed) and (bool(above) or all(each.is_whole for each in places))
