"""Exports of many kinds, drawn at random in several languages, orders and sizes, each with its true readings."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

WORDS = pd.DataFrame(
    [
        "lot wafer part time tag value quality feature unit nominal die_x die_y site",
        "LotID WaferID SerialNo Timestamp TagName Reading Status Characteristic UOM Target X Y Point",
        "Charge Scheibe Teil Zeitstempel Messstelle Messwert Qualität Merkmal Einheit Sollwert Spalte Zeile Punkt",
        "Lote Oblea Pieza Fecha Señal Valor Calidad Cota Unidad Nominal Columna Fila Punto",
        "Lot Plaquette Pièce Horodatage Capteur Valeur Qualité Cote Unité Consigne Puce_X Puce_Y Emplacement",
        "로트 웨이퍼 부품 시각 태그 값 품질 항목 단위 기준값 X좌표 Y좌표 위치",
        "ロット ウェハ 部品 日時 タグ 値 品質 項目 単位 基準値 X座標 Y座標 測定点",
    ]
)[0].str.split(expand=True)
WORDS.columns = WORDS.iloc[0].tolist()
VARIABLES = [
    ["Temp", "Flow", "Pressure", "Level"],
    ["TIC101.PV", "FI204.PV", "PI330.PV", "LI17.PV"],
    ["Dicke", "Breite", "Rauheit", "Winkel"],
    ["두께", "압력", "유량", "온도"],
]
GOOD_AND_BAD = [("Good", "Bad"), ("192", "0"), ("192", "24"), ("GOOD", "Uncertain"), ("0", "2150760448")]


@dataclass
class Export:
    table: pd.DataFrame
    truth: pd.DataFrame
    """Units by variables."""
    spec: dict = field(default_factory=dict)
    index: bool = False
    earlier_passes: pd.DataFrame | None = None


class Exporter:
    """Each public method but `write` draws one kind of file."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.word = WORDS.iloc[seed % len(WORDS)]
        self.names = self._any(VARIABLES)[: self.rng.integers(2, 5)]
        self.size = self._any([8, 25, 120])

    def write(self, kind, path):
        export = getattr(self, kind)()
        delimiter = self._any(",;\t")
        flat = export.table.reset_index(names=export.table.index.name or "index") if export.index else export.table
        match path.suffix:
            case ".xlsx":
                export.table.to_excel(path, index=export.index)
            case ".html":
                path.write_text(flat.to_html(index=False, na_rep=""), encoding="utf-8")
            case ".parquet":
                flat.to_parquet(path, index=False)
            case ".jsonl":
                flat.to_json(path, orient="records", lines=True, date_format="iso")
            case _:
                export.table.to_csv(path, index=export.index, sep=delimiter, decimal="," if delimiter == ";" else ".")
        return export

    def _any(self, choices):
        return choices[self.rng.integers(len(choices))]

    def _readings(self, count=None, names=None):
        names = names or self.names
        levels = self.rng.permutation([180, 9, 2.5, 55])[: len(names)]
        noise = self.rng.normal(0, 0.02, (count or self.size, len(names)))
        return pd.DataFrame(levels * (1 + noise), columns=names).round(4)

    def _times(self, count=None):
        return pd.date_range("2026-03-17 08:00", periods=count or self.size, freq=self._any(["10s", "1min", "1h"]))

    def _shuffled(self, table):
        return table[self.rng.permutation(table.columns)] if self.rng.random() < 0.5 else table

    def _long(self, wide, key, name):
        long = wide.melt(key, var_name=name, value_name=self.word["value"])
        return long.sort_values(key, kind="stable") if self.rng.random() < 0.5 else long

    def _spoilt(self, truth):
        """What the historian wrote, its flags, and what is left of the truth."""
        good, bad = self._any(GOOD_AND_BAD)
        is_bad = np.zeros(truth.shape, bool)
        is_bad[self.rng.choice(len(truth), 2, replace=False), self.rng.integers(truth.shape[1], size=2)] = True
        written = truth.mask(is_bad, self._any([0, truth]))
        return written, pd.DataFrame(np.where(is_bad, bad, good), columns=truth.columns), truth.mask(is_bad)

    def quality_by_row(self):
        written, flags, truth = self._spoilt(self._readings())
        time = self.word["time"]
        long = self._long(written.assign(**{time: self._times()}), time, self.word["tag"])
        long[self.word["quality"]] = flags.melt()["value"]
        return Export(self._shuffled(long), truth)

    def quality_by_tag(self):
        written, flags, truth = self._spoilt(self._readings())
        spelling = self._any(["{0} {1}", "{0}_{1}", "{1}_{0}", "{0} ({1})"])
        columns = {self.word["time"]: self._times()}
        for name in truth:
            columns |= {name: written[name], spelling.format(name, self.word["quality"]): flags[name]}
        return Export(self._shuffled(pd.DataFrame(columns)), truth)

    def time_by_tag(self):
        readings = self._readings()
        times = self._times(self.size + 4)
        spelling = self._any(["{0} {1}", "{1}_{0}", "{1}{2}"])
        columns = {}
        for at, name in enumerate(readings):
            own = slice(self.size - at % 2)
            columns[spelling.format(name, self.word["time"], at + 1)] = pd.Series(times[at : at + self.size])[own]
            columns[name] = readings[name][own]
        truth = pd.concat(
            [columns[name].rename(lambda row, at=at: row + at) for at, name in enumerate(readings)], axis=1
        )
        return Export(pd.DataFrame(columns), truth)

    def numbered_tags(self):
        truth = self._readings(names=self._any([["1", "2", "3"], ["40001", "40017"], ["0", "12", "305", "7"]]))
        time = self.word["time"]
        tag = self.word["tag"] + self._any(["", "_id"])
        return Export(self._shuffled(self._long(truth.assign(**{time: self._times()}), time, tag)), truth)

    def tags_a_moment_apart(self):
        truth = self._readings()
        time = self.word["time"]
        long = self._long(truth.assign(**{time: self._times()}), time, self.word["tag"])
        earliest = self._any([0, -20])
        long[time] += pd.to_timedelta(self.rng.integers(earliest, 40, len(long)), "ms")
        if self.rng.random() < 0.5:
            long = long.pivot(index=time, columns=self.word["tag"], values=self.word["value"]).reset_index()
        return Export(long, truth)

    def measuring_machine(self):
        truth = self._readings()
        part, feature = self.word["part"], self.word["feature"]
        long = self._long(truth.assign(**{part: self._serials()}), part, feature)
        nominal = truth.mean().round()
        long[self.word["unit"]] = long[feature].map(dict(zip(truth, ["mm", "µm", "mm", "°"], strict=False)))
        long[self.word["nominal"]] = long[feature].map(nominal)
        long[["+Tol", "-Tol"]] = 0.5, -0.25
        return Export(self._shuffled(long), truth, {name: (at - 0.25, at + 0.5) for name, at in nominal.items()})

    def _serials(self):
        spelling = self._any(["P{}", "{}", "SN-{}"])
        return [spelling.format(1001 + at) for at in range(self.size)]

    def _wafers(self, lots=2, wafers=3):
        return [(f"A{lot}7", wafer + 1) for lot in range(lots) for wafer in range(wafers)]

    def dies(self):
        radius, pitch, centre = self._any([(2, 1, 0), (4, 1, 10), (3, 7.5, 0)])
        span = range(-radius, radius + 1)
        places = [(x * pitch + centre, y * pitch + centre) for x in span for y in span if x * x + y * y <= radius**2]
        rows = [(*wafer, *place) for wafer in self._wafers(self._any([1, 2]), self._any([1, 3])) for place in places]
        keys = pd.DataFrame(rows, columns=self.word[["lot", "wafer", "die_x", "die_y"]].tolist())
        truth = self._readings(len(keys))
        return Export(self._shuffled(keys.join(truth)), truth)

    def sites(self):
        sites = self._any([range(1, 10), ["C", "T", "B", "L", "R"]])
        rows = [(*wafer, site) for wafer, site in itertools.product(self._wafers(), sites)]
        keys = pd.DataFrame(rows, columns=[self.word["lot"], self.word["wafer"], self._any([self.word["site"], "Mp"])])
        truth = self._readings(len(keys))
        return Export(keys.join(truth), truth)

    def parts_across(self):
        truth = self._readings()
        truth.iloc[2, 1] = np.nan
        across = truth.set_axis(self._serials()).T.rename_axis(self._any([self.word["feature"], self.word["part"], ""]))
        return Export(across, truth, index=True)

    def lot_once(self):
        keys = pd.DataFrame(self._wafers(self._any([2, 9]), self._any([3, 25])), columns=self.word[["lot", "wafer"]])
        lot = self.word["lot"]
        truth = self._readings(len(keys))
        return Export(keys.assign(**{lot: keys[lot].mask(keys[lot].duplicated())}).join(truth), truth)

    def second_pass(self):
        keys = pd.DataFrame(self._wafers(2, self.size // 2), columns=self.word[["lot", "wafer"]].tolist())
        again = self.rng.choice(len(keys), 1 + len(keys) // 20, replace=False)
        passes = pd.concat([keys, keys.iloc[again]], ignore_index=True)
        readings = self._readings(len(passes))
        readings.iloc[-1, 0] = np.nan
        passes[self.word["time"]] = pd.date_range("2026-03-17", periods=len(passes), freq="20min")
        table = passes.join(readings)
        return Export(
            self._shuffled(table[:: self._any([1, -1])]), readings.drop(again), earlier_passes=readings.iloc[again]
        )

    def verdicts(self):
        good, bad = self._any([("PASS", "FAIL"), ("OK", "NG"), ("i.O.", "n.i.O."), ("합격", "불합격")])
        truth = self._readings().assign(leak=(np.arange(self.size) % 4 > 0).astype(float))
        table = truth.assign(leak=truth["leak"].map({1: good, 0: bad}), **{self.word["part"]: self._serials()})
        return Export(self._shuffled(table), truth)

    def limit_rows(self):
        truth = self._readings()
        low, high = (truth.min() - 1).round(), (truth.max() + 1).round()
        labels = self._any([["LSL", "USL"], ["Lower Limit", "Upper Limit"], ["UGW", "OGW"]])
        table = pd.concat([pd.DataFrame([low, high], labels), truth.set_axis(self._serials())])
        spec = {name: (low[name], high[name]) for name in truth}
        return Export(table.rename_axis(self.word["part"]), truth, spec, index=True)

    def cells_that_are_no_bare_numbers(self):
        truth = self._readings(names=["thickness", "ohms"]).assign(cycle=self.rng.integers(600, 3500, self.size))
        table = truth.astype(str).assign(**{self.word["part"]: self._serials()})
        table["thickness"] += self._any([" nm", "µm"])
        table["cycle"] = [f"00:{seconds // 60:02d}:{seconds % 60:02d}" for seconds in truth["cycle"]]
        table.loc[3, "ohms"] = "9.9E37"
        truth.loc[3, "ohms"] = np.nan
        return Export(self._shuffled(table), truth)

    def measures_by_row(self):
        truth = self._readings()
        written = truth.astype(str) + [" nm", " °C", " mm", ""][: truth.shape[1]]
        part = self.word["part"]
        return Export(
            self._shuffled(self._long(written.assign(**{part: self._serials()}), part, self.word["feature"])), truth
        )

    def row_counter(self):
        truth = self._readings()
        table = truth.assign(**{self.word["part"]: self._serials()})
        return Export(table.rename_axis(self._any([None, "Unnamed: 0", "index", "No.", "#"])), truth, index=True)

    def our_names(self):
        names = ["_value", "status", "value", "_file"]
        truth = self._readings(names=list(self.rng.permutation(names)[: len(self.names)]))
        return Export(self._shuffled(truth.assign(_time=self._times())), truth)


KINDS = [name for name in vars(Exporter) if not name.startswith("_") and name != "write"]
