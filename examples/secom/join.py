"""Joins SECOM's two files, which share no key but their order: `python join.py FOLDER` writes secom.csv here."""

import argparse
import csv
import gzip
import sys
from pathlib import Path


def lines_of(path: Path) -> list[str]:
    packed = path.with_name(path.name + ".gz")
    if not (path.exists() or packed.exists()):
        sys.exit(f"There is no {path.name} in {path.parent}.")
    return (path.read_bytes() if path.exists() else gzip.decompress(packed.read_bytes())).decode().splitlines()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds secom.data (or secom.data.gz) and secom_labels.data")
    folder = parser.parse_args().folder
    readings = [line.split() for line in lines_of(folder / "secom.data")]
    labels = csv.reader(lines_of(folder / "secom_labels.data"), delimiter=" ")
    with Path(__file__).with_name("secom.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["run", "tested_at", "result", *(f"s{number:03d}" for number in range(len(readings[0])))])
        for run, ((result, time), values) in enumerate(zip(labels, readings, strict=True), 1):
            writer.writerow([run, time, "fail" if result == "1" else "pass", *values])


if __name__ == "__main__":
    main()
