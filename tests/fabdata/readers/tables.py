"""The small table that most tests of the readers write in one way or another."""

import openpyxl

ROWS = [["lot", "x", "y"], ["L1", 1, 2], ["L2", 3, 4]]
CLEAN = {"lot": ["L1", "L2"], "x": ["1", "3"], "y": ["2", "4"]}


def texts(table):
    return {name: [cell and cell.strip() for cell in cells] for name, cells in table.cells.to_pydict().items()}


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book
