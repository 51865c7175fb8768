"""Workbooks, written by other libraries than the one that reads them."""

import openpyxl
import xlwt
from odf import opendocument, table, text


class Tall(str):
    """A cell that is merged with the 29 below it."""


def write_workbook(path, sheets):
    """`sheets` holds each one's rows."""
    {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](sheets).save(str(path))


def _xlsx(sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([str(value) if isinstance(value, Tall) else value for value in row])
        for i, row in enumerate(rows, 1):
            if row and isinstance(row[0], Tall):
                sheet.merge_cells(f"A{i}:A{i + 29}")
    return book


def _xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if isinstance(value, Tall):
                    sheet.write_merge(i, i + 29, j, j, str(value))
                elif value is not None:
                    sheet.write(i, j, xlwt.Formula(value[1:]) if str(value)[0] == "=" else value)
    return book


def _ods(sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row:
                if str(value)[0] == "=":
                    cell = table.TableCell(formula=f"of:{value}")
                elif isinstance(value, str):
                    (cell := table.TableCell(valuetype="string")).addElement(text.P(text=value))
                else:
                    cell = table.TableCell(
                        **{} if value is None else {"valuetype": "float", "value": value}
                    )
                if isinstance(value, Tall):
                    cell.setAttribute("numberrowsspanned", 30)
                line.addElement(cell)
    return book
