"""Several header lines, blocks, and rows of limits or statistics."""

import io
import math

import pandas as pd
import pytest

from fabdata.errors import RefusedFileError
from fabdata.readers.row_labels import row_label
from tests.fabdata.readers.tables import CLEAN, texts

PARTS = "P1,12.01,80.1\nP2,12.02,79.9\nP3,11.99,80.0\nP4,12.00,80.1\nP5,12.03,79.8\n"
KEYS = ["P1", "P2", "P3", "P4", "P5"]
LIMITS = {"bore": (11.95, 12.05), "length": (79.8, 80.2)}
LOGGED = '"2026-03-17 08:00:00",0,20.5\n"2026-03-17 08:01:00",1,"NAN"\n'
LOGGER = (
    '"TOA5","Kiln","CR6","47","Std.05","CPU:kiln","313","Min1"\n"TS","RECORD","A"\n"ts","RN","Deg C"\n"","","Smp"\n'
)
INFLUX = "#group,false,true,false\n#datatype,string,long,double\n#default,_result,,\n,lot,x,y\n"
RIG = "Channels\t2\t\t\nSamples\t1\t1\t\n***End_of_Header***\t\t\t\nlot\tx\ty\tExtra\n"


@pytest.mark.parametrize("expected", [(), ("lot",)])
@pytest.mark.parametrize(
    "text",
    [
        f"{INFLUX},L1,1,2\n\n{INFLUX},L2,3,4\n",
        "Oven 2,4711,Firmware\nlot,x,y\nid,nm,nm\nL1,1,2\nL2,3,4\n",
        "Run 1\nTool:,A\nlot,x,y\n,nm,W\nL1,1,2\n\nRun 2\nTool:,B\nlot,x,y\n,nm,W\nL2,3,4\n",
        "[Header]\nmode,fast,on\nwho,me,you\n[Data]\nlot,x,y\nL1,1,2\nL2,3,4\n",
        "lot,Unit,Nominal,L1,L2,Mean\nx,mm,2,1,3,2\ny,mm,3,2,4,3\n",
    ],
    ids=range(5),
)
def test_what_stands_round_a_header_is_no_data_wherever_it_comes(read, text, expected):
    assert texts(read(text, expected, transpose="Nominal" in text)) == CLEAN


@pytest.mark.parametrize("expected", [(), ("TS",)])
def test_a_loggers_files_may_be_joined_end_to_end(read, expected):
    table = read((LOGGER + LOGGED) * 120, expected)
    assert table.names == ["TS", "RECORD", "A"]
    assert texts(table)["A"] == ["20.5", "NAN"] * 120


@pytest.mark.parametrize("expected", [(), ("lot",)])
def test_rows_may_stop_before_their_remarks(read, expected):
    rig = f"LabVIEW Measurement\t\n***End_of_Header***\t\n\t\n{RIG}1\t1\t2\n\t\n{RIG}2\t3\t4\tnew tip\n"
    assert texts(read(rig, expected)) == CLEAN | {"lot": ["1", "2"], "Extra": [None, "new tip"]}
    assert texts(read("lot;x;y;Bemerkung\nL1;1;2\nL2;3;4\n", expected)) == CLEAN | {"Bemerkung": [None, None]}
    with pytest.raises(RefusedFileError, match="pad_short_rows"):
        read("lot;x;y;Bemerkung\nL1;1\nL2;3;4\n", expected)


def test_a_block_in_other_units_is_refused(read):
    with pytest.raises(RefusedFileError, match=r"line 5.*other units than line 2"):
        read("lot,x,y\n,nm,W\nL1,1,2\nlot,x,y\n,um,W\nL2,3,4\n")


@pytest.mark.parametrize("expected", [(), ("part",)])
@pytest.mark.parametrize(
    "text",
    [
        "{head}Nominal,12,80\nUpper Tol,0.05,0.2\nLower Tol,-0.05,-0.2\n{parts}",
        "{head}Sollwert,12,80\nObere Toleranz,0.05,0.2\nUntere Toleranz,0.05,0.2\n{parts}",
        "{head}Target,12,80\n+Tol.,12.05,80.2\n-Tol.,11.95,79.8\n{parts}",
        "{head}基準値,12,80\n公差,±0.05,±0.2\n{parts}",
        "{head}Номинал,12,80\nВерхний предел,0.05,0.2\nНижний предел,-0.05,-0.2\n{parts}",
        "{head}Spec,12±0.05,79.8~80.2\n{parts}",
        "{head}Test#,100,101\nUnit,mm,mm\nFixture,1,2\nLimitL,11.95,79.8\nLimitU,12.05,80.2\n{parts}",
        "{head}Min,11.95,79.8\nMax,12.05,80.2\n{parts}Std. Dev.,1,1\n",
        "LSL,11.95,79.8\nUSL,12.05,80.2\n{head}{parts}",
        "{head}{parts}\nMoyenne,12,80\nAutre,1,1\nMin,11.99,79.8\nLim. sup.,12.05,80.2\nLim. inf.,11.95,79.8\nN,5,5\n",
        "{head}P1,12,80\nP2,12,80\n하한,11.95,79.8\n상한,12.05,80.2\nP3,12,80\nP3 Average,12,80\nP4,12,80\nP5,12,80\n",
    ],
    ids=range(11),
)
def test_rows_of_limits_are_no_parts_and_give_the_limits(read, text, expected):
    table = read(text.format(head="part,bore,length\n", parts=PARTS), expected)
    assert texts(table)["part"] == KEYS
    assert table.row_limits == LIMITS


@pytest.mark.parametrize("expected", [(), ("part",)])
@pytest.mark.parametrize("order", [("bore", "length", "by", "part"), ("by", "part", "bore", "length")])
def test_the_label_may_stand_in_any_column_and_beside_other_text(read, order, expected):
    text = f"part,bore,length\nNominal,12,80\nTol +,0.05,0.2\nTol -,0.05,0.2\n{PARTS}Mean,12,80\n"
    table = read(pd.read_csv(io.StringIO(text)).assign(by="Kim").to_csv(columns=order), expected)
    assert texts(table)["part"] == KEYS
    assert table.row_limits == LIMITS


def test_parquet_and_json_lose_their_rows_of_limits_too(read):
    frame = pd.read_csv(io.StringIO(f"part,bore,length\nLSL,11.95,79.8\nUSL,12.05,80.2\n{PARTS}Mean,12,80\n"))
    for content in (frame.to_json(orient="records", lines=True), frame.to_parquet()):
        table = read(content, ["part"])
        assert texts(table)["part"] == KEYS
        assert table.row_limits == LIMITS
    assert table.stored["part"].to_pylist() == KEYS


def test_limits_take_the_files_decimal_mark_and_may_be_open(read):
    table = read("part;a;b;c\nUSG;1,500;;1\nOSG;2,500;9;\nP1;1,75;5;2\nP2;2,25;6;3\n", ["part"])
    assert table.row_limits == {"a": (1.5, 2.5), "b": (-math.inf, 9), "c": (1, math.inf)}
    fit = read("part,a\nNominal,12\nUpper tol,+0.05\nLower tol,+0.02\nP1,12.03\n", ["part"])
    assert fit.row_limits == {"a": (12.02, 12.05)}


def test_statistics_and_limits_that_disagree_give_no_limits(read):
    assert read(f"part,a,b\n{PARTS}Min,11.99,79.8\nMax,12.03,80.1\n").row_limits == {}
    assert read(f"part,a,b\nUSL,13,81\n{PARTS}USL,14,81\n{PARTS}").row_limits == {"b": (-math.inf, 81)}


def test_an_unknown_label_is_passed_over_only_if_its_numbers_show_what_it_is(read):
    tolerances = "Nimellis,12,80\nYlä,0.05,0.2\nAla,-0.05,-0.1\n"
    assert texts(read(f"part,a,b\n{tolerances}{PARTS}"))["part"] == KEYS
    table = read(f"part,a,b\nGolden,12,80\n{PARTS}")
    assert texts(table)["part"] == ["Golden", *KEYS]
    assert "skip_rows" in table.notes[-1]
    assert texts(read(f"part,a,b\nGolden,12,80\n{PARTS}gold 2,1\n", skip_rows="gold*"))["part"] == KEYS


@pytest.mark.parametrize("expected", [(), ("lot", "wafer")])
def test_a_mean_below_each_lot_is_no_wafer(read, expected):
    lots = "".join(f"{lot},1,5,6\n{lot},2,7,8\n{lot},Mean,6,7\n" for lot in ("L1", "L2"))
    assert texts(read(f"lot,wafer,x,y\n{lots}", expected))["wafer"] == ["1", "2", "1", "2"]
    assert len(read(footer=0)) == 6


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("corner,x,y\nUL,1,2\nUR,3,4\nLR,3,4\nLL,5,6\n", ["corner"]),
        ("x,y,part\n1.5 nm,2 V,P1\n,3 V,P2\n,4 V,P3\n-2.5 nm,5 V,P4\n", ["part"]),
        ("sample,x,y\nControl,1,2\nS1,3,4\nHigh,3,4\nS2,5,6\nS3,5,6\nCPU,7,8\n", ["sample"]),
        ("lot,1\nL0,Alarm\nL1,Stop\nL2,Alarm\n", []),
        ("setting,x,y\nHigh,1,2\nMid,3,4\nLow,5,6\n", ["setting"]),
        ("lot,zone,value\nL1,Z1,1\nL1,Z2,2\nL1,Total,3\nL2,Z1,1\nL2,Z2,2\nL2,Total,3\n", ["lot", "zone", "value"]),
        ("lot,zone,value\nL1,Z1,1\nL1,Z2,2\nL1,Total,3\nL2,Z1,1\nL2,Z2,2\nL2,Total,3\n", []),
        ("run,time,x\nR1,2026-03-17 08:00,1\nNominal,2026-03-17 09:00,2\nR2,2026-03-17 10:00,3\n", ["run"]),
        ("lot,recipe,x,y\nL1,R1,1,2\nL2,Nominal,1,2\nL3,R2,1,2\nL4,R1,1,2\n", ["lot"]),
        ("lot,recipe,x,y\nL1,R1,1,2\nL2,Nominal,1,2\nL3,R2,1,2\nL4,R1,1,2\n", []),
    ],
    ids=range(10),
)
def test_a_unit_or_variable_that_is_named_like_a_summary_stays(read, text, expected):
    assert len(read(text, expected)) == text.count("\n") - 1


@pytest.mark.parametrize("label", ["", "-", "Lot", "Hilo", "Test", "Value", "Minsk", "P", "Spec 12", "+"])
def test_other_words_are_no_labels(label):
    assert row_label(label) is None
