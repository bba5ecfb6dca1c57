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

# Excel's limit.
_LONGEST_TITLE = 31

# No float needs more characters, as in -1.2345678901234567e-308.
_LONGEST_NUMBER = 24

# The three parts that list the sheets: by title, by the link to each one's part, and by the type of that part.
_BOOK = "xl/workbook.xml"
_LINKS = "xl/_rels/workbook.xml.rels"
_TYPES = "[Content_Types].xml"

_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_SHEET_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"

# The schema fixes the order of a workbook's elements, and these are the ones that may precede calcPr.
_BEFORE_CALCULATION = ("sheets", "functionGroups", "externalReferences", "definedNames")


def check_title(title: str, path: str) -> None:
    """Refuse a title that Excel does not allow for a sheet."""
    if len(title) > _LONGEST_TITLE or re.search(r"[\[\]*?]|^'|'$", title):
        raise InputError(
            f"Cannot write {path}: a sheet's name has at most {_LONGEST_TITLE} characters, none of [ ] * ?, "
            "and no apostrophe at either end. Choose another name."
        )


def _parsed(data: bytes) -> Document:
    """Unlike ElementTree, minidom keeps the prefixes of namespaces, to which Excel's attributes refer."""
    minidom = require("defusedxml.minidom", "xlsx", "Writing .xlsx files")
    document: Document = minidom.parseString(data)
    return document


def _elements(document: Document, name: str) -> list[Element]:
    return list(document.getElementsByTagNameNS("*", name))


def _append(document: Document, parent: Element, name: str, attributes: dict[str, str]) -> Element:
    """Add a last child to `parent`, in the same namespace, and return it."""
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
    """The pattern, filled with the lowest number from 1 on that gives a name which is not taken."""
    names = map(pattern.format, count(1))
    return next(name for name in names if name not in taken)


def _part_of(link: Element) -> str:
    """The name in the archive of the part to which a link of the workbook leads."""
    target = posixpath.join("/xl", link.getAttribute("Target"))
    return posixpath.normpath(target).lstrip("/")


def _links_of(part: str) -> str:
    """The name of the part that holds the links of `part`."""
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
            self.sheet_links = self._links_by_title()
        except (DesignError, OSError):
            raise
        except Exception as error:  # A damaged archive can fail in any of the parsers.
            raise InputError(
                f"Cannot write {file}: it is not a readable .xlsx workbook ({error}). "
                "Delete it, or choose another name."
            ) from None

    def _links_by_title(self) -> dict[str, Element]:
        """The link to each sheet's part, by the sheet's title."""
        links_by_id = {link.getAttribute("Id"): link for link in _elements(self.links, "Relationship")}
        links_by_title = {}
        for sheet in _elements(self.book, "sheet"):
            link_id = sheet.getAttributeNS(_RELATIONS, "id")
            links_by_title[sheet.getAttribute("name")] = links_by_id[link_id]
        return links_by_title

    def add_sheet(self, title: str) -> str:
        """List a new last sheet, and return the name of its part."""
        part_names = [name.lower() for name in self.parts]
        link_ids = [link.getAttribute("Id") for link in _elements(self.links, "Relationship")]
        sheet_ids = [int(sheet.getAttribute("sheetId")) for sheet in _elements(self.book, "sheet")]
        part = _unused("xl/worksheets/sheet{}.xml", part_names)
        link_id = _unused("rId{}", link_ids)
        sheet_id = max(sheet_ids) + 1

        sheet_entry = {"name": title, "sheetId": str(sheet_id), "xmlns:r": _RELATIONS, "r:id": link_id}
        link_entry = {"Id": link_id, "Type": f"{_RELATIONS}/worksheet", "Target": part.removeprefix("xl/")}
        type_entry = {"PartName": f"/{part}", "ContentType": _SHEET_TYPE}
        _append(self.book, _elements(self.book, "sheets")[0], "sheet", sheet_entry)
        _append(self.links, _elements(self.links, "Relationships")[0], "Relationship", link_entry)
        _append(self.types, _elements(self.types, "Types")[0], "Override", type_entry)
        return part

    def clear_sheet(self, title: str) -> str:
        """Forget what depends on a sheet's old cells, and return the name of its part."""
        part = _part_of(self.sheet_links[title])
        self.parts.pop(_links_of(part), None)  # To its comments, tables and drawings.
        for link in _elements(self.links, "Relationship"):
            # Excel calls a workbook damaged if its chain of formulas lists a cell that has none. It rebuilds the chain.
            if link.getAttribute("Type").endswith("/calcChain"):
                self._drop(_part_of(link))
                _remove(link)
        self._recalculate_on_opening()
        return part

    def _drop(self, part: str) -> None:
        """Remove a part, and the entry that gives its type."""
        self.parts.pop(part, None)
        for entry in _elements(self.types, "Override"):
            if entry.getAttribute("PartName") == f"/{part}":
                _remove(entry)

    def _recalculate_on_opening(self) -> None:
        """Formulas on other sheets may use the replaced one, and their saved values are then out of date."""
        if not _elements(self.book, "calcPr"):
            root = _elements(self.book, "workbook")[0]
            children = [child for child in root.childNodes if isinstance(child, Element)]
            last = max(i for i, child in enumerate(children) if child.localName in _BEFORE_CALCULATION)
            following = None  # Which puts it at the end.
            if last + 1 < len(children):
                following = children[last + 1]
            settings = _append(self.book, root, "calcPr", {})
            root.insertBefore(settings, following)
        _elements(self.book, "calcPr")[0].setAttribute("fullCalcOnLoad", "1")

    def save(self, file: Path) -> None:
        """Write the archive, with the edited lists and all other parts as they were."""
        self.parts[_BOOK] = self.book.toxml("utf-8")
        self.parts[_LINKS] = self.links.toxml("utf-8")
        self.parts[_TYPES] = self.types.toxml("utf-8")
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in self.parts.items():
                archive.writestr(name, data)


def sheets(file: Path) -> dict[str, str]:
    """The kind of each sheet by its title: "cells", or "other" for such as a chart."""
    kinds = {}
    for title, link in _Archive(file).sheet_links.items():
        kinds[title] = "cells" if link.getAttribute("Type").endswith("/worksheet") else "other"
    return kinds


def _lossless_number(text: str) -> float | None:
    """The cell's number, if storing it as one loses nothing that was typed, such as the zeros of 007; else None."""
    number = parse(text, ".")
    if number is None or isinstance(text, Stored):
        return number
    # It must be typed as Python would print it, or as Excel would with its 15 digits.
    if len(text) <= _LONGEST_NUMBER and text in (repr(number), f"{number:.15g}"):
        return number
    return None


def _without_control_characters(text: str) -> str:
    """XML cannot hold them, except for tabs and line ends."""
    return "".join(character for character in text if character >= " " or character in "\t\n\r")


def _new_workbook(title: str, rows: Sequence[Sequence[str]]) -> bytes:
    """The content of an .xlsx file with this one sheet."""
    book = require("openpyxl", "xlsx", "Writing .xlsx files").Workbook()
    sheet = book.active
    sheet.title = title
    sheet.sheet_view.tabSelected = False  # Beside another selected sheet, typing would go into both.
    for row, texts in enumerate(rows, start=1):
        for column, text in enumerate(texts, start=1):
            number = _lossless_number(text)
            if number is not None:
                sheet.cell(row, column, number)
            else:
                cell = sheet.cell(row, column, _without_control_characters(text))
                cell.data_type = "s"  # Or openpyxl would store =1+1 as a formula.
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
    same_titles = [old_title for old_title in archive.sheet_links if key(old_title) == key(title)]
    if same_titles:
        part = archive.clear_sheet(same_titles[0])
    else:
        part = archive.add_sheet(title)
    # The part stands alone: openpyxl writes text into the cells, and these have no styles.
    with zipfile.ZipFile(io.BytesIO(fresh)) as source:
        archive.parts[part] = source.read("xl/worksheets/sheet1.xml")
    archive.save(file)
