"""Reads a tester's STDF V4 file as a row for each part. `stdf_convert` parses the records."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.errors import RefusedFileError
from fabdata.names import counted, fold, tidy
from fabdata.readers import limits
from fabdata.readers.blocks import check_packed_size, unpacked
from fabdata.readers.retests import without_earlier_tests
from fabdata.readers.table import POINTED_NUMBER, TextTable

PART_COLUMNS = ("lot", "wafer", "x", "y", "part", "site", "hard_bin", "soft_bin", "time")

_FIRST_RECORD = (b"\x02\x00\x00\x0a", b"\x00\x02\x00\x0a")  # In either byte order.
_ORDER = "sequence_number"
_SITE = ["HEAD_NUM", "SITE_NUM"]
_NO_COORDINATE = -32768
_NO_BIN = 65535
_MOST_TESTS_OF_A_LONE_PART = 3
# TEST_FLG: alarm, invalid, unreliable, timeout, aborted. PARM_FLG: scale error, drift, oscillation.
_TEST_FAULTS = 0b0010_1111
_NOT_EXECUTED = 0b0001_0000
_PARAMETER_FAULTS = 0b0000_0111
# OPT_FLAG: the limit is invalid here, or the test has none.
_NO_LOWER = 0b0101_0000
_NO_UPPER = 0b1010_0000


def is_stdf(path: Path, start: bytes) -> bool:
    """`start` is the file's first bytes. It may be gzipped."""
    return (next(unpacked(path), b"") if start.startswith(b"\x1f\x8b") else start).startswith(_FIRST_RECORD)


def read_stdf(path: Path) -> TextTable:
    """`PART_COLUMNS`, then a column for each parametric test. A row's line is the part's number in the file."""
    records = _records(path)
    if not len(records["MIR"]):
        raise RefusedFileError("it has no MIR record, so it is cut short. It is read again when it changes.")
    if len(lots := records["MIR"]["LOT_ID"].unique()) > 1:
        raise RefusedFileError(f"it joins the files of {len(lots)} lots end to end. Give each lot a file of its own.")
    parts = _parts(records)
    results = _results(records, parts)
    notes = []
    if not len(records["MRR"]):
        notes.append(f"has no closing record, so it may be cut short: took its {counted(len(parts), 'whole part')}")
    is_retested = _is_retested(parts)
    if is_retested.any():
        notes.append(f"took the last test of each part, in place of {counted(is_retested.sum(), 'earlier one')}")
    run = results[results["was_run"]]
    placed = run[run["row"] >= 0]
    if len(records["MRR"]) and len(placed) < len(run):
        notes.append(f"passed over {counted(len(run) - len(placed), 'result')} outside any part")
    last = placed.drop_duplicates(["row", "name"], keep="last")
    if len(last) < len(placed):
        notes.append(f"took a test's last result where a part has several, {counted(len(placed) - len(last), 'time')}")

    firsts = results.drop_duplicates("name").sort_values("TEST_NUM", kind="stable")
    limits.check_cells(len(parts), len(firsts) + len(PART_COLUMNS))
    columns = {name: pa.array(parts[name].astype("string"), pa.string()) for name in PART_COLUMNS}
    for name in ("lot", "wafer", "part"):
        columns[name] = pc.replace_substring_regex(columns[name], POINTED_NUMBER, r"\1 ")
    texts = pc.if_else(
        last["is_valid"].to_numpy(), pa.array(last["value"], from_pandas=True).cast(pa.string()), "invalid"
    )
    of_test = last.groupby("name").indices
    for name in firsts["name"]:
        own = of_test.get(name, np.empty(0, np.int64))
        positions = np.full(len(parts), -1)
        positions[last["row"].to_numpy()[own]] = own
        columns[name] = texts.take(pa.array(positions, mask=positions < 0))
    stated = {name: (low, high) for name, low, high in firsts[["name", "low", "high"]].to_numpy() if low < high}
    every_test = TextTable(
        cells=pa.table(columns),
        lines=np.arange(1, len(parts) + 1, dtype=np.int32),
        style="typed",
        notes=tuple(notes),
        limits={name: pair for name, pair in stated.items() if np.isfinite(pair).any()},
    )
    return without_earlier_tests(every_test, is_retested)


def _records(path: Path) -> dict[str, pa.Table]:
    import stdf_convert

    kinds = ["FAR", "MIR", "MRR", "WIR", "WRR", "PIR", "PRR", "PTR", "MPR"]
    check_packed_size(path)
    with TemporaryDirectory(prefix="bbgc-") as folder:
        plain = Path(folder, "plain.stdf")  # The library goes by the name, and we by the content.
        with plain.open("wb") as file:
            file.writelines(unpacked(path))
        try:
            found = stdf_convert.tables(plain, kinds)
        except stdf_convert.StdfError as error:
            cause = str(error).removeprefix(f"{plain}: ")
            raise RefusedFileError(f"it is cut short or damaged ({cause}). It is read again when it changes.") from None
    if (version := found["FAR"]["STDF_VER"][0].as_py()) != 4:
        raise RefusedFileError(f"it is STDF V{version}, and only V4 is read. Convert it.")
    return {kind: found[kind] if kind in found else stdf_convert.schema(kind).empty_table() for kind in kinds}


def _frame(records: pa.Table, numbers: list[str], texts: tuple[str, ...] = ()) -> pd.DataFrame:
    columns = {name: records[name].cast(pa.int64()) for name in (_ORDER, *numbers)}
    columns |= {name: pc.utf8_trim_whitespace(records[name].fill_null("")) for name in texts}
    return pa.table(columns).to_pandas()


def _parts(records: dict[str, pa.Table]) -> pd.DataFrame:
    """A row for each PRR, with the place of the PIR that opened it."""
    [lot] = records["MIR"][:1].to_pylist()
    parts = _frame(records["PRR"], [*_SITE, "X_COORD", "Y_COORD", "HARD_BIN", "SOFT_BIN"], ("PART_ID",))
    openings = _frame(records["PIR"], _SITE)
    parts = pd.merge_asof(parts, openings.assign(opened=openings[_ORDER]), on=_ORDER, by=_SITE)
    wafers = _wafers(records)
    if wafers["HEAD_NUM"].nunique() == 1 and not wafers["HEAD_NUM"].isin(parts["HEAD_NUM"]).any():
        wafers = wafers.drop(columns="HEAD_NUM")  # Some testers write 255 here, for all heads.
    parts = pd.merge_asof(parts, wafers, on=_ORDER, by="HEAD_NUM" if "HEAD_NUM" in wafers else None)
    seconds = parts["START_T"].where(parts["START_T"] > 0, lot["START_T"] or lot["SETUP_T"])
    return parts.assign(
        lot=(lot["LOT_ID"] or "").strip() or None,
        wafer=parts["WAFER_ID"].where(parts["WAFER_ID"] != ""),
        x=parts["X_COORD"].where(parts["X_COORD"] != _NO_COORDINATE).astype("Int64"),
        y=parts["Y_COORD"].where(parts["Y_COORD"] != _NO_COORDINATE).astype("Int64"),
        part=parts["PART_ID"].where(parts["PART_ID"] != ""),
        site=parts["SITE_NUM"],
        hard_bin=parts["HARD_BIN"].where(parts["HARD_BIN"] != _NO_BIN).astype("Int64"),
        soft_bin=parts["SOFT_BIN"].where(parts["SOFT_BIN"] != _NO_BIN).astype("Int64"),
        # STDF counts its seconds on the tester's own clock.
        time=pd.to_datetime(seconds.where(seconds > 0), unit="s").dt.strftime("%Y-%m-%d %H:%M:%S"),
    )


def _wafers(records: dict[str, pa.Table]) -> pd.DataFrame:
    """A row for each WIR. The name in the WRR that closes it takes the place of its own, as the standard says."""
    wafers = _frame(records["WIR"], ["HEAD_NUM", "START_T"], ("WAFER_ID",))
    wafers["wafer_opened"] = wafers[_ORDER]
    closings = _frame(records["WRR"], ["HEAD_NUM"], ("WAFER_ID",))
    closings = pd.merge_asof(closings, wafers.drop(columns="WAFER_ID"), on=_ORDER, by="HEAD_NUM")
    named = closings[closings["WAFER_ID"] != ""].dropna(subset="wafer_opened")
    names = wafers["wafer_opened"].map(dict(zip(named["wafer_opened"], named["WAFER_ID"], strict=True)).get)
    return wafers.assign(WAFER_ID=wafers["WAFER_ID"].where(names.isna(), names))


def _is_retested(parts: pd.DataFrame) -> np.ndarray:
    """Marks the tests that a later one of the same die, or else of the same part, replaces."""
    places = parts[["x", "y"]].dropna()
    # A handler with no wafer map may write one place for every part.
    is_mapped = len(places.drop_duplicates()) > 1
    has_place = parts.index.isin(places.index) & is_mapped
    # Likewise one number. And two wafers with no name are not one wafer.
    has_number = parts["part"].notna() & (parts["part"].nunique() > 1 or len(parts) <= _MOST_TESTS_OF_A_LONE_PART)
    parts = parts.assign(unnamed=parts["wafer_opened"].where(parts["wafer"].isna()))
    same_die = has_place & parts.duplicated(["wafer", "unnamed", "x", "y"], keep="last")
    same_part = ~has_place & has_number & parts.duplicated(["wafer", "unnamed", "part"], keep="last")
    return np.asarray(same_die | same_part)


def _results(records: dict[str, pa.Table], parts: pd.DataFrame) -> pd.DataFrame:
    """A row for each result, in the file's order, with its test's `name` and its part's `row`, or -1 outside any."""
    single = _tests(records["PTR"]).assign(value=records["PTR"]["RESULT"].cast(pa.float64()).to_numpy(), pin=0)
    lists = records["MPR"]["RTN_RSLT"].combine_chunks()
    multiple = _tests(records["MPR"]).iloc[pc.list_parent_indices(lists).to_numpy()]
    values = lists.flatten().cast(pa.float64()).to_numpy(zero_copy_only=False)
    multiple = multiple.assign(value=values, pin=multiple.groupby(_ORDER).cumcount().to_numpy() + 1)
    results = pd.concat([single, multiple], ignore_index=True).sort_values(_ORDER, kind="stable")

    tests = results.groupby(["TEST_NUM", "TEST_TXT", "pin"], sort=False).ngroup().to_numpy()
    spelled: dict[str, str] = {}
    names = []
    for number, text, pin in results[["TEST_NUM", "TEST_TXT", "pin"]].drop_duplicates().to_numpy():
        name = "_".join([str(number), *(tidy(text).split() or ["test"]), *([str(pin)] if pin else [])])
        names.append(spelled.setdefault(fold(name), name))
    closings = parts[[_ORDER, *_SITE, "opened"]].assign(row=np.arange(len(parts)))
    results = results.assign(name=np.array(names, object)[tests])
    results = pd.merge_asof(results, closings, on=_ORDER, by=_SITE, direction="forward")
    # With no PIR at all, a part has the results since the site's last one.
    is_inside = results["row"].notna() & ~(results["opened"] > results[_ORDER])
    return results.assign(row=results["row"].where(is_inside, -1).astype(np.int64))


def _tests(records: pa.Table) -> pd.DataFrame:
    """PTR or MPR records without their results. A test's name and limits may stand in its first record alone."""
    tests = _frame(records, [*_SITE, "TEST_NUM"], ("TEST_TXT",))
    first_name = tests[tests["TEST_TXT"] != ""].drop_duplicates("TEST_NUM").set_index("TEST_NUM")["TEST_TXT"]
    test_flags, parameter_flags, options = (_flags(records[name]) for name in ("TEST_FLG", "PARM_FLG", "OPT_FLAG"))
    low, high = (records[name].cast(pa.float64()).to_numpy() for name in ("LO_LIMIT", "HI_LIMIT"))
    return tests.assign(
        TEST_TXT=tests["TEST_TXT"].where(tests["TEST_TXT"] != "", tests["TEST_NUM"].map(first_name.to_dict().get)),
        is_valid=((test_flags & _TEST_FAULTS) | (parameter_flags & _PARAMETER_FAULTS)) == 0,
        was_run=(test_flags & _NOT_EXECUTED) == 0,
        low=np.where((options & _NO_LOWER > 0) | np.isnan(low), -np.inf, low),
        high=np.where((options & _NO_UPPER > 0) | np.isnan(high), np.inf, high),
    ).fillna({"TEST_TXT": ""})


def _flags(column: pa.ChunkedArray) -> np.ndarray:
    """Each record's one byte, and all bits set where it is left out."""
    every_byte = pa.array([bytes([value]) for value in range(256)], pa.binary())
    return np.asarray(pc.index_in(column, every_byte).fill_null(255).to_numpy())
