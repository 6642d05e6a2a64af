"""Small tables whose meaning is known by construction, and ways to save them."""

import csv
import datetime
import zipfile
from collections import Counter
from math import inf

import bayesalt as ba

STRESSES = {"temperature": ba.Arrhenius(use=40, unit="C")}
WEIBULL = ba.LifeModel("weibull", stresses=STRESSES)
WIENER = ba.DegradationModel(process="wiener", threshold=5, stresses=STRESSES)
START = datetime.datetime(2026, 3, 2, 8)

# Hours, status, count and temperature.
TIMED = [
    (1630, "F", 1, 85),
    (2710, "F", 1, 85),
    (3000, "S", 18, 85),
    (590, "F", 1, 105),
    (900, "F", 2, 105),
    (1800, "F", 1, 105),
    (3000, "S", 11, 105),
]
TIMED_LIVES = {(t, t if s == "F" else inf, level): n for t, s, n, level in TIMED}
# The units by their bounds and temperature: 77 in each oven, read at 168, 500 and 1000 hours.
INSPECTED = {
    (0, 168, 125): 1,
    (168, 500, 125): 2,
    (500, 1000, 125): 3,
    (1000, inf, 125): 71,
    (0, 168, 150): 4,
    (168, 500, 150): 6,
    (500, 1000, 150): 9,
    (1000, inf, 150): 58,
}
# Name, temperature, and the readings at 0, 250, 500 and 750 hours.
PATHS = [
    ("A", 85, 1.013, 1.262, 1.561, 1.893),
    ("B", 85, 1.103, 1.462, 1.751, 1.983),
    ("C", 125, 0.982, 1.884, 2.721, 3.545),
    ("D", 125, 0.915, 1.702, 2.806, 3.317),
]


def lives(data):
    """The number of units for each pair of bounds and temperature."""
    found = Counter()
    levels = data.stress("temperature", STRESSES["temperature"])
    for lower, upper, level, count in zip(data.lower, data.upper, levels, data.count, strict=True):
        found[round(lower, 6), round(upper, 6), level] += count
    return dict(found)


def unused(result):
    """The columns that a result warns of for being unused."""
    return [each.about for each in result.findings if each.code == "unused_column" and each.warns]


def severities(result, code):
    """The severity of each finding with this code."""
    return [finding.severity for finding in result.findings if finding.code == code]


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def after(hours):
    return START + datetime.timedelta(hours=hours)


def save_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def save_xlsx(path, rows=(), merged=(), sheets=None):
    """`merged` holds the first row, last row, first column and last column of each range."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, own in (sheets or {"Data": rows}).items():
        sheet = book.create_sheet(name)
        for row in own:
            sheet.append(list(row))
        for top, bottom, left, right in merged:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)
    return path


def save_strict(path, rows, merged=()):
    """Strict OOXML differs from the usual kind in its namespaces (ISO/IEC 29500-1)."""
    with zipfile.ZipFile(save_xlsx(path, rows, merged)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    old, new = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for space in (b"spreadsheetml/", b"officeDocument/"):
                part = part.replace(old + space + b"2006/", new + space)
            archive.writestr(name, part)
    return path


def save_xls(path, rows, merged=()):
    import xlwt

    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            if cell is not None:
                sheet.write(at, column, cell, *[dated] * isinstance(cell, datetime.datetime))
    sheet.merged_ranges.extend(merged)
    book.save(str(path))
    return path


def save_ods(path, rows, merged=()):
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow
    from odf.text import P

    book, table = OpenDocumentSpreadsheet(), Table(name="Data")
    spans = {(a, c): (b - a + 1, d - c + 1) for a, b, c, d in merged}
    for at, row in enumerate(rows):
        table.addElement(line := TableRow())
        for column, value in enumerate(row):
            held = {} if value is None else {"valuetype": "float", "value": value}
            if isinstance(value, str):
                held = {"valuetype": "string"}
            elif isinstance(value, datetime.datetime):
                held = {"valuetype": "date", "datevalue": value.isoformat()}
            if span := spans.get((at, column)):
                held |= {"numberrowsspanned": span[0], "numbercolumnsspanned": span[1]}
            line.addElement(cell := TableCell(**held))
            if value is not None:
                cell.addElement(P(text=str(value)))
    book.spreadsheet.addElement(table)
    book.save(str(path))
    return path


WORKBOOKS = [save_xlsx, save_strict, save_xls, save_ods]
