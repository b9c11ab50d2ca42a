"""Public tables keep their sites, and `impute` reads each sample file as `run` does."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from fabdata.config import parse_config
from fabdata.config.parsing import parse_file_settings
from fabdata.errors import RefusedFileError
from fabdata.guessing.draft import draft_config
from fabdata.guessing.one_table import ColumnChoices, OneTable
from fabdata.readings import State
from tests.loaded import readings_in, source_toml

DATA = Path(os.environ.get("BBGC_TEST_DATA", "no data"))
EXPECTED = DATA.parent / "inputs/expected.json"
SAMPLES = json.loads(EXPECTED.read_text(encoding="utf-8")) if EXPECTED.exists() else {}


def drafted(path, folder):
    return parse_config(draft_config([path], parse_file_settings([]), folder).text, folder / "bbgc.toml")


@pytest.mark.parametrize(
    ("name", "sites"), [("bosch_etch/Si_Oxide_etch_9_points.csv", 675), ("nist_wafer/LITHOGRA.DAT", 450)]
)
def test_init_keeps_the_sites(tmp_path, name, sites):
    if not (DATA / name).exists():
        pytest.skip("needs BBGC_TEST_DATA")
    config = drafted(DATA / name, tmp_path)
    [source] = config.sources.values()
    assert (len(source.unit), source.aggregate, len(readings_in(DATA / name, config))) == (3, None, sites)


@pytest.mark.soak
@pytest.mark.parametrize("name", [name for name, sample in SAMPLES.items() if "time" not in sample.get("refused", "")])
def test_impute_reads_a_sample_as_run_does(tmp_path, name):
    path = EXPECTED.with_name(name)
    sample = SAMPLES[name]
    keys = sample.get("config", [])
    if sample.get("init"):
        config = drafted(path, tmp_path)
    else:
        text = source_toml(unit=sample["unit"], time=sample.get("time")) + "\n".join(keys)
        config = parse_config(text, tmp_path / "bbgc.toml")

    def by_impute():
        return OneTable(
            path, parse_file_settings(keys), ColumnChoices(keep=[sample["unit"]] if "unit" in sample else [])
        )

    if "refused" in sample:
        for read in (by_impute, lambda: readings_in(path, config)):
            with pytest.raises(RefusedFileError, match=sample["refused"][-1]):
                read()
        return
    table = by_impute()
    imputed = pd.DataFrame(table.cells.only(State.READ), columns=table.variables)
    run = readings_in(path, config)
    assert set(imputed) == set(run)
    assert len(imputed) == len(run) + (name == "reworked.csv")  # It keeps a row for each pass.
    assert set(run.merge(imputed.drop_duplicates(), how="left", indicator=True)["_merge"]) == {"both"}
