"""Strata: the products or recipes whose units each have a level and a spread of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bbgc_core.inputs.context import Context

# How far apart a group's labels must be to be strata, in sd within a label. Nearer ones are left to the structures.
_APART = 1.5
_APART_FOR_A_SECOND_GROUP = 3.0
_APART_FOR_LOTS = 6.0
_ONE_FAR_OFF = 10.0  # However few units that label has.
_SHARE_OF_COLUMNS = 0.2  # That must show it, if no estimated column does.
_READINGS_PER_LABEL = 3
_MOSTLY_READ = 0.85


@dataclass(frozen=True)
class Strata:
    """One stratum for each combination of labels that occurs. No label counts as a label."""

    names: list[Any]  # Of the groups that make them.
    of_row: np.ndarray  # (n,): numbered from 0

    @classmethod
    def of_groups(cls, context: Context, groups: list[int]) -> "Strata":
        """From the groups at these positions. With none, all rows are one stratum."""
        of_row = np.zeros(len(context.labels), int)
        for group in groups:
            of_row = crossed(of_row, context.labels[:, group])
        return cls([context.group_names[group] for group in groups], of_row)


def rows_by_label(labels: np.ndarray, order: np.ndarray | None = None) -> list[np.ndarray]:
    """For each label from 0 to the highest, its rows: in the given order, or as they stand."""
    rows = np.arange(len(labels)) if order is None else order
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(rows, np.cumsum(np.bincount(labels))[:-1])


def medians_by_label(values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each label's median and its number of readings, both (labels, p). The median of no reading is NaN.

    Of two middle readings, the one more like the whole column is taken. So one wild reading of two is not a level.
    """
    groups = rows_by_label(labels)
    counts = np.zeros((len(groups), values.shape[1]), int)
    middles = np.full((2, *counts.shape), np.nan)
    for label, rows in enumerate(groups):
        if len(rows):
            ordered = np.sort(values[rows], axis=0)
            counts[label] = np.count_nonzero(~np.isnan(ordered), axis=0)
            places = np.array([np.maximum(counts[label] - 1, 0) // 2, counts[label] // 2])
            middles[:, label] = np.take_along_axis(ordered, places, axis=0)
    if len(groups) == 1:
        return middles[0], counts
    overall = (column_quantiles(middles[0], 0.5) + column_quantiles(middles[1], 0.5)) / 2
    with np.errstate(invalid="ignore", over="ignore"):
        unlikeness = np.abs(middles - overall) / (np.abs(middles) + np.abs(overall))
    return np.where(unlikeness[1] < unlikeness[0], middles[1], middles[0]), counts


def column_quantiles(values: np.ndarray, share: float) -> np.ndarray:
    """(p,): in each column of at least one row, the reading with about this share below it, or NaN with none."""
    ordered = np.sort(values, axis=0)
    counts = np.count_nonzero(~np.isnan(ordered), axis=0)
    return ordered[(share * np.maximum(counts - 1, 0)).round().astype(int), np.arange(values.shape[1])]


def detect_strata(values: np.ndarray, context: Context, scored: np.ndarray, lot: int | None) -> list[int]:
    """The positions of the groups whose labels lie far apart, given those found before. Gross errors do not matter.

    Args:
        values: (n, p), with NaN at gaps.
        context: The groups, and the time that tells a product, which comes back, from a lot, which does not.
        scored: (p,), the columns that are estimated.
        lot: The position of a group that is known to be the lot.
    """
    candidates = [group for group in range(context.labels.shape[1]) if group != lot]
    lot_like = {group: is_lot_like(context.labels[:, group] + 1, context.order) for group in candidates}
    found: list[int] = []
    of_row = np.zeros(len(values), int)
    while candidates and values.size:
        deviations = values - medians_by_label(values, of_row)[0][of_row] if found else values
        ranked = []
        for group in candidates:
            labels = context.labels[:, group] + 1
            if lot_like[group] or found:
                apart, _ = _separation(deviations[:, scored], labels)
                shows = apart > (_APART_FOR_LOTS if lot_like[group] else _APART_FOR_A_SECOND_GROUP)
                if not len(shows) or shows.mean() < 0.5:
                    continue
            apart, farthest = _separation(deviations, labels)
            if lot_like[group] or found:
                # Such strata are small. They are of no use unless most have readings, and most columns call for them.
                _, counts = medians_by_label(values[:, scored], both := crossed(of_row, labels))
                qualifies = np.mean(counts[both] > 0) >= _MOSTLY_READ
            else:
                shows = (apart > _APART) | (farthest > _ONE_FAR_OFF)
                qualifies = shows[scored].any() or shows.mean() >= _SHARE_OF_COLUMNS
            if qualifies:
                ranked.append((not lot_like[group], np.log1p(apart**2).mean(), group))
        if not ranked:
            break
        best = max(ranked)[-1]
        found.append(best)
        candidates.remove(best)
        of_row = crossed(of_row, context.labels[:, best])
    return sorted(found)


def crossed(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A number from 0 for each pair of labels that occurs. The `other` may be -1."""
    return pd.factorize(one * (other.max(initial=0) + 2) + other + 1)[0]


def is_lot_like(labels: np.ndarray, order: np.ndarray) -> bool:
    """Whether there are many labels (from 0), each with few rows or with its rows in one short stretch of time."""
    if not len(labels):
        return False
    sizes = np.bincount(labels)
    effective_count = len(labels) ** 2 / (sizes @ sizes)
    stretches = [places[-1] - places[0] + 1 if len(places) else 0 for places in rows_by_label(labels[order])]
    typical_stretch = sizes @ stretches / len(labels) ** 2
    return bool(effective_count > 4 and (typical_stretch < 0.2 or effective_count > len(labels) / 15))


def _separation(values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column, in sd within a label: the sd of the labels' levels, and how far off the farthest is."""
    levels, counts = medians_by_label(values, labels)
    counts = np.where(counts > 1, counts, 0)
    readings = counts.sum(axis=0)
    used = np.count_nonzero(counts, axis=0)
    sizes = np.where(counts[labels] > 0, np.abs(values - levels[labels]), np.nan)
    sizes = np.minimum(sizes, column_quantiles(sizes, 0.9))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        within = 1.35 * np.nansum(sizes, axis=0) / (readings - used)
        offsets = np.nan_to_num((levels - column_quantiles(values, 0.5)) / within, posinf=0, neginf=0).clip(-1e6, 1e6)
        centre = (counts * offsets).sum(axis=0) / readings
        # Medians of few readings differ by chance alone.
        variance = ((counts * (offsets - centre) ** 2).sum(axis=0) - 1.6 * used) / readings
    enough = (used > 1) & (readings >= _READINGS_PER_LABEL * used)
    apart = np.sqrt(np.where(enough, variance, 0).clip(0))
    return apart, np.where(enough, np.abs(offsets * (counts > 0)).max(axis=0), 0)
