"""Damages files and cells at random. Each must be read or refused in words of our own, and quickly.

python -m tests.fabdata.readers.fuzzing SECONDS [FIRST_SEED]
"""

import itertools
import random
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from fabdata.config.sources import FileSettings
from fabdata.errors import RefusedFileError
from fabdata.readers.files import read_table
from fabdata.readers.numbers import NumberReader
from fabdata.readers.table import TextTable
from fabdata.readers.times import read_times
from tests.fabdata.readers.random_files import random_file

PIECES = [
    *"\0\n\r\t \"',;|.:-+/±<>%#{}[]()eE09٣²½µΩ\ufeff\x1a\x85\u2028",
    *("1e999", "9.9E37", "-1e-999", "1,500", "1.234,5", "9" * 400, " " * 3000, "1 " * 900, "NaN", "PASS", "sep=;\n"),
    *(" nm", " µm", " °F", "h", "min", "PT", "1 day, ", "25:61:00", "00:41:30", "41:30", "12±0.5", "1~2"),
    *("2025-10-26 02:30", "2026-03-29 02:30", "0001-01-01", "9999-12-31 24:00", "01/02/03", "+14:00", "PM", "45000.5"),
    *("USL", "Nominal", "Upper Tol", "Mean", "Unit", "Comment", "TOA5", "#group", "***End_of_Header***", "[Data]\n"),
    *("<table>", "</table>", "<tr>", "<td rowspan=9 colspan=3>", "<!--", "<![", "&#x110000;", '{"a":', "\\ud800"),
]
SETTINGS = [
    *[{}] * 6,
    {"transpose": True},
    {"header": False},
    {"header": 2, "footer": 1},
    {"first_line": 3, "pad_short_rows": True},
    {"delimiter": " ", "skip_rows": "P*"},
    {"decimal": ",", "missing": [-999.9, "x"], "codes": {"PASS": 1}},
    {"measured_in": {"*": "nm"}, "time_format": "excel"},
    {"measured_in": {"*": "mm:ss"}, "date_order": "mdy"},
]
SLOW_SECONDS = 1


def try_seed(seed, path):
    """Raises whatever a reader raises, other than a refusal that it meant."""
    rng = random.Random(seed)
    settings = FileSettings(**rng.choice(SETTINGS))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            table = _random_cells(rng) if seed % 3 == 0 else _damaged_table(rng, path, settings)
        except RefusedFileError as error:
            assert str(error).endswith("."), error
            if "the reader failed" in str(error):
                raise
            return
        assert len(table.cells) == len(table.lines)
        assert (np.diff(table.lines) > 0).all()
        reader = NumberReader(table, table.names, settings)
        for name in table.names[:5]:
            with suppress(RefusedFileError):
                assert not np.isinf(reader.read(name).values).any()
            for names in ([name], [table.names[0], name]):
                with suppress(RefusedFileError):
                    assert len(read_times(table, names, settings, "Europe/Berlin").instants) == len(table)


def _random_text(rng):
    return "".join(rng.choice([rng.choice(PIECES), str(rng.randint(0, 60))]) for _ in range(rng.randint(0, 4)))


def _random_cells(rng):
    count = rng.randint(1, 6)
    cells = pa.table({name: pa.array([_random_text(rng) or None for _ in range(count)], pa.string()) for name in "ab"})
    return TextTable(cells, np.arange(count), rng.choice(["point", "either", "typed"]))


_sample = lru_cache(random_file)


def _damaged_table(rng, path, settings):
    sample = _sample(rng.randrange(120))
    content = sample.content if rng.random() < 0.8 else "".join(_random_text(rng) for _ in range(20)).encode()
    for _ in range(rng.randint(1, 5)):
        start = rng.randint(0, min(len(content), rng.choice([200, 10**6])))
        end = start + rng.choice([0, 0, 1, 5, 50, 10**6])
        choices = [b"", rng.randbytes(min(end - start, 5)), _random_text(rng).encode(), content[start:end] * 2]
        content = content[:start] + rng.choice(choices) + content[end:]
    path.write_bytes(content)
    return read_table(path, settings, rng.choice([(), (sample.key,)]))


def main(seconds, first_seed=0):
    faults = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.count(first_seed):
            started = time.process_time()
            if started > seconds:
                break
            try:
                try_seed(seed, Path(folder, "file"))
                assert time.process_time() - started < SLOW_SECONDS, "slow"
            except Exception as error:
                faults += 1
                print(f"seed {seed}: {error!r:.200}", flush=True)
    print(f"{seed - first_seed} cases, {faults} faults")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
