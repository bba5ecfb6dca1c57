"""Writing one sheet of an .xlsx workbook.

A workbook is a zip archive of XML parts. Loading and saving it with openpyxl would lose the saved values of formulas,
and the drawings and extensions that openpyxl does not know. So openpyxl only makes the sheet, whose part is then put
into the archive. The other sheets stay byte for byte.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Collection, Sequence
from itertools import count
from pathlib import Path
from xml.dom.minidom import Document, Element

from .._support.runtime import require
from ..errors import DesignError, InputError
from ..space import key
from ._numbers import Stored, parse

DEFAULT_SHEET = "Sheet"
_LONGEST_TITLE = 31  # Excel's limit.

_BOOK = "xl/workbook.xml"
_LINKS = "xl/_rels/workbook.xml.rels"
_TYPES = "[Content_Types].xml"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_SHEET_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
# The schema fixes the order of a workbook's elements, and these are the ones that may precede calcPr.
_BEFORE_CALCULATION = ("sheets", "functionGroups", "externalReferences", "definedNames")


def check_title(title: str, path: str) -> None:
    if len(title) > _LONGEST_TITLE or re.search(r"[\[\]*?]|^'|'$", title):
        raise InputError(
            f"Cannot write {path}: a sheet's name has at most {_LONGEST_TITLE} characters, none of [ ] * ?, "
            "and no apostrophe at either end. Choose another name."
        )


def _parsed(data: bytes) -> Document:
    """Unlike ElementTree, minidom keeps the prefixes of namespaces, to which Excel's attributes refer."""
    document: Document = require("defusedxml.minidom", "xlsx", "Writing .xlsx files").parseString(data)
    return document


def _elements(document: Document, name: str) -> list[Element]:
    return list(document.getElementsByTagNameNS("*", name))


def _append(document: Document, parent: Element, name: str, attributes: dict[str, str]) -> Element:
    if parent.prefix:
        name = f"{parent.prefix}:{name}"
    element = document.createElementNS(parent.namespaceURI, name)
    for attribute, value in attributes.items():
        element.setAttribute(attribute, value)
    parent.appendChild(element)
    return element


def _remove(element: Element) -> None:
    if element.parentNode is not None:
        element.parentNode.removeChild(element)


def _unused(pattern: str, taken: Collection[str]) -> str:
    names = map(pattern.format, count(1))
    return next(name for name in names if name not in taken)


def _part_of(link: Element) -> str:
    """The name in the archive of the part to which a link of the workbook leads."""
    target = posixpath.join("/xl", link.getAttribute("Target"))
    return posixpath.normpath(target).lstrip("/")


def _links_of(part: str) -> str:
    folder, name = posixpath.split(part)
    return f"{folder}/_rels/{name}.rels"


class _Archive:
    """The parts of a workbook, with the three that list its sheets open for editing."""

    def __init__(self, file: Path) -> None:
        try:
            with zipfile.ZipFile(file) as archive:
                self.parts = {name: archive.read(name) for name in archive.namelist()}
            self.book = _parsed(self.parts[_BOOK])
            self.links = _parsed(self.parts[_LINKS])
            self.types = _parsed(self.parts[_TYPES])
            by_id = {link.getAttribute("Id"): link for link in _elements(self.links, "Relationship")}
            self.sheets = {
                sheet.getAttribute("name"): by_id[sheet.getAttributeNS(_RELATIONS, "id")]
                for sheet in _elements(self.book, "sheet")
            }
        except (DesignError, OSError):
            raise
        except Exception as error:  # A damaged archive can fail in any of the parsers.
            raise InputError(
                f"Cannot write {file}: it is not a readable .xlsx workbook ({error}). "
                "Delete it, or choose another name."
            ) from None

    def add_sheet(self, title: str) -> str:
        """List a new last sheet, and return the name of its part."""
        part = _unused("xl/worksheets/sheet{}.xml", [name.lower() for name in self.parts])
        link = _unused("rId{}", [one.getAttribute("Id") for one in _elements(self.links, "Relationship")])
        number = 1 + max(int(sheet.getAttribute("sheetId")) for sheet in _elements(self.book, "sheet"))
        entry = {"name": title, "sheetId": str(number), "xmlns:r": _RELATIONS, "r:id": link}
        _append(self.book, _elements(self.book, "sheets")[0], "sheet", entry)
        entry = {"Id": link, "Type": f"{_RELATIONS}/worksheet", "Target": part.removeprefix("xl/")}
        _append(self.links, _elements(self.links, "Relationships")[0], "Relationship", entry)
        entry = {"PartName": f"/{part}", "ContentType": _SHEET_TYPE}
        _append(self.types, _elements(self.types, "Types")[0], "Override", entry)
        return part

    def clear_sheet(self, title: str) -> str:
        """Forget what depends on a sheet's old cells, and return the name of its part."""
        part = _part_of(self.sheets[title])
        self.parts.pop(_links_of(part), None)  # To its comments, tables and drawings.
        for link in _elements(self.links, "Relationship"):
            # Excel calls a workbook damaged if its chain of formulas lists a cell that has none. It rebuilds the chain.
            if link.getAttribute("Type").endswith("/calcChain"):
                self._drop(_part_of(link))
                _remove(link)
        self._recalculate_on_opening()
        return part

    def _drop(self, part: str) -> None:
        self.parts.pop(part, None)
        for entry in _elements(self.types, "Override"):
            if entry.getAttribute("PartName") == f"/{part}":
                _remove(entry)

    def _recalculate_on_opening(self) -> None:
        if not _elements(self.book, "calcPr"):
            root = _elements(self.book, "workbook")[0]
            children = [child for child in root.childNodes if isinstance(child, Element)]
            last = max(i for i, child in enumerate(children) if child.localName in _BEFORE_CALCULATION)
            following = next(iter(children[last + 1 :]), None)
            settings = _append(self.book, root, "calcPr", {})
            root.insertBefore(settings, following)
        _elements(self.book, "calcPr")[0].setAttribute("fullCalcOnLoad", "1")

    def save(self, file: Path) -> None:
        self.parts[_BOOK] = self.book.toxml("utf-8")
        self.parts[_LINKS] = self.links.toxml("utf-8")
        self.parts[_TYPES] = self.types.toxml("utf-8")
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in self.parts.items():
                archive.writestr(name, data)


def sheets(file: Path) -> dict[str, str]:
    """The kind of each sheet by its title: "cells", or "other" for such as a chart."""
    kinds = {}
    for title, link in _Archive(file).sheets.items():
        kinds[title] = "cells" if link.getAttribute("Type").endswith("/worksheet") else "other"
    return kinds


def _new_workbook(title: str, rows: Sequence[Sequence[str]]) -> bytes:
    book = require("openpyxl", "xlsx", "Writing .xlsx files").Workbook()
    sheet = book.active
    sheet.title = title
    sheet.sheet_view.tabSelected = False  # Beside another selected sheet, typing would go into both.
    for i, row in enumerate(rows, start=1):
        for j, text in enumerate(row, start=1):
            # A number is stored as one only if that loses nothing that was typed, such as the zeros of 007.
            number = parse(text, ".")
            exact = number is not None and (
                isinstance(text, Stored) or (len(text) < 25 and text in (repr(number), f"{number:.15g}"))
            )
            cell = sheet.cell(i, j, number if exact else "".join(c for c in text if c >= " " or c in "\t\n\r"))
            if not exact:
                cell.data_type = "s"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def put_sheet(file: Path, title: str, rows: Sequence[Sequence[str]]) -> None:
    """Add the sheet to the workbook, or replace the one of that title. The file need not exist."""
    fresh = _new_workbook(title, rows)
    if not file.exists():
        file.write_bytes(fresh)
        return
    archive = _Archive(file)
    same = [old for old in archive.sheets if key(old) == key(title)]
    part = archive.clear_sheet(same[0]) if same else archive.add_sheet(title)
    # The part stands alone: openpyxl writes text into the cells, and these have no styles.
    with zipfile.ZipFile(io.BytesIO(fresh)) as source:
        archive.parts[part] = source.read("xl/worksheets/sheet1.xml")
    archive.save(file)
