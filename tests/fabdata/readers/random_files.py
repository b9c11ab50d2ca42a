"""A random table of parts, written in a random container, with random rows round it that are no parts."""

import csv
import datetime as dt
import gzip
import html
import io
import json
import random
import zipfile
from dataclasses import dataclass, field

import openpyxl
import xlwt

NAMES = ["bore", "Dicke µm", "두께", "膜厚", "flow rate", "cd (nm)", "a,b", "<b>", "A", "Vth", "Température", "select"]
KEY_NAMES = ["part", "Teil-Nr.", "Serial", "製品"]
KEYS = ["P{}", "{:03d}", "SN-26-{}", "L7.{}", "{}"]
UNITS = ["", "", "", " nm", "mm", " °C", " mTorr"]
TIMES = ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d %b %Y %H:%M:%S"]
LIMIT_LABELS = [
    ("LSL", "USL"),
    ("Lower Limit", "Upper Limit"),
    ("Lo_Limit", "Hi_Limit"),
    ("Untere Grenze", "Obere Grenze"),
    ("Limite inférieure", "Limite supérieure"),
    ("下限値", "上限値"),
]
STATISTICS = ["Mean", "Std Dev", "Mittelwert", "Écart-type", "Cpk", "平均", "Max"]
LIMITS = (-5000.5, 5000.5)


@dataclass
class WrittenFile:
    content: bytes
    key: str
    columns: dict[str, list]
    """What must be read: keys, times and readings."""
    limits: dict[str, tuple[float, float]]
    settings: dict = field(default_factory=dict)


def random_file(seed):
    rng = random.Random(seed)
    key, pattern = rng.choice(KEY_NAMES), rng.choice(KEYS)
    count = rng.choice([3, 5, 9, 40, 450])
    variables = rng.sample(NAMES, rng.randint(1, 4))
    columns = {key: [pattern.format(at) for at in range(1, count + 1)]}
    if rng.random() < 0.5:
        columns["time"] = [dt.datetime(2026, 3, 17) + dt.timedelta(minutes=7 * at) for at in range(count)]
    for name in variables:
        columns[name] = [None if at and rng.random() < 0.2 else rng.randint(-9999, 9999) / 4 for at in range(count)]
    write = rng.choice([_text, _text, _text, _across, _page, _xlsx, _xls, _json, _archive])
    order = list(columns) if write is _across or rng.random() < 0.6 else rng.sample(list(columns), len(columns))
    decimal = "." if write in (_xlsx, _xls, _json) else rng.choice(".,")
    spelling = rng.choice(TIMES)
    units = {name: rng.choice(UNITS) for name in variables}

    def cell(name, value):
        if isinstance(value, dt.datetime):
            return value.strftime(spelling)
        if isinstance(value, float) and (units[name] or write not in (_xlsx, _xls, _json)):
            return str(value).replace(".", decimal) + units[name]
        return value

    def labelled(label, value):
        return [label if name == key else cell(name, value) if name in variables else None for name in order]

    parts = [[cell(name, columns[name][at]) for name in order] for at in range(count)]
    above, below = [], []
    if write is not _json and rng.random() < 0.5:
        above = list(map(labelled, rng.choice(LIMIT_LABELS), LIMITS))
    if write is not _json and rng.random() < 0.5:
        below = [labelled(label, 0.5) for label in rng.sample(STATISTICS, 3)]
    limits = dict.fromkeys(variables, LIMITS) if above else {}
    content = write(rng, [order, *above], parts, below)
    return WrittenFile(content, key, columns, limits, {"transpose": write is _across})


def _titles(rng):
    return rng.choice([[], [["Report of line 2"], []], [["Tool:", "CMM"], ["Program:", "housing"], []]])


def _delimited(rng, rows):
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=ending).writerows(rows)
    return _encoded(rng, text.getvalue())


def _encoded(rng, text):
    content = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(content, mtime=0) if rng.random() < 0.1 else content


def _text(rng, head, parts, foot):
    head = [*_titles(rng), *head]
    cut = rng.choice([len(parts), len(parts), 2])
    return _delimited(rng, [*head, *parts[:cut], *(head if parts[cut:] else []), *parts[cut:], *foot])


def _across(rng, head, parts, foot):
    return _delimited(rng, zip(*head, *parts, *foot, strict=True))


def _page(rng, head, parts, foot):
    end = rng.choice(["", "</td>"])
    rows = ("".join(f"<td>{html.escape(cell or '')}{end}" for cell in row) for row in [*head, *parts, *foot])
    return _encoded(rng, "<html><h1>Report</h1><table>" + "".join(f"<tr>{row}\n" for row in rows) + "</table></html>")


def _xlsx(rng, head, parts, foot):
    book = openpyxl.Workbook()
    for row in [*_titles(rng), *head, *parts, *foot]:
        book.active.append(row)
    return _saved(book)


def _xls(rng, head, parts, foot):
    book = xlwt.Workbook()
    sheet = book.add_sheet("parts")
    for line, row in enumerate([*_titles(rng), *head, *parts, *foot]):
        for at, cell in enumerate(row):
            sheet.write(line, at, cell)
    return _saved(book)


def _saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _json(rng, head, parts, _):
    rows = [dict(zip(head[0], row, strict=True)) for row in parts]
    return _encoded(rng, rng.choice([json.dumps(rows, indent=1), "\n".join(map(json.dumps, rows))]))


def _archive(rng, head, parts, foot):
    content = io.BytesIO()
    seed = rng.random()
    with zipfile.ZipFile(content, "w") as archive:
        for name, rows in (("day10", parts[len(parts) // 2 :]), ("day9", parts[: len(parts) // 2])):
            archive.writestr(name, _delimited(random.Random(seed), [*head, *rows, *foot]), zipfile.ZIP_DEFLATED)
    return content.getvalue()
