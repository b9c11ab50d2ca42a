"""A censored reading is estimated inside both its bound and the variable's range, however far off it lies."""

import numpy as np
import pytest

from bbgc_core import impute


@pytest.fixture(params=["paper", "auto"])
def first_cell(request, rng):
    """All that is said of a censored cell among readings near 100."""

    def figures(lower=np.nan, upper=np.nan, whole=False, **options):
        values = 100 + 2 * rng.normal(size=(200, 1)) + rng.normal(size=(200, 2))
        values = np.round(3 * values) if whole else values
        bounds = np.full((2, 200, 2), np.nan)
        values[0, 0] = np.nan
        bounds[:, 0, 0] = lower, upper
        post = impute(values, model=request.param, censored=tuple(bounds), n_jobs=1, **options)
        tables = (post.completed, *post.interval(0.9), *post.interval(0.9999), post.median, *post.sample(3))
        return np.array([table[0, 0] for table in tables])

    return figures


def test_a_flow_under_its_detection_limit_is_spread_between_zero_and_that_limit(first_cell):
    figures = first_cell(upper=0.5)
    assert ((figures >= 0) & (figures <= 0.5)).all()
    estimate, lower, upper = figures[:3]
    assert 0 < lower < 0.1 < 0.2 < estimate < 0.4 < upper < 0.5


@pytest.mark.parametrize(
    ("bound", "valid", "ends"),
    [
        ({"upper": 0.5}, (0.2, 200), (0.2, 0.5)),
        ({"lower": 199}, (0, 200), (199, 200)),
        ({"upper": 5}, (5, 200), (5, 5)),
    ],
)
def test_the_valid_range_ends_it(first_cell, bound, valid, ends):
    figures = first_cell(**bound, valid={0: valid})
    assert ((figures >= ends[0]) & (figures <= ends[1])).all()


def test_a_bound_that_leaves_no_valid_value_is_a_plain_gap(first_cell):
    figures = first_cell(upper=0.5, valid={0: (50, 150)})
    assert ((figures > 85) & (figures < 115)).all()


def test_a_negative_bound_shows_that_the_variable_can_be_negative(first_cell):
    figures = first_cell(upper=-3)
    assert figures.max() <= -3
    assert figures[1] < figures[2]


def test_a_count_stays_whole(first_cell):
    assert set(first_cell(upper=2.5, whole=True)) <= {0, 1, 2}
