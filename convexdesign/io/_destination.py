"""Where an output goes, and the reasons to refuse that place."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .._support.runtime import require
from ..errors import InputError
from ..space import key
from . import _geopackage, _workbook
from ._companions import SHAPEFILE_PARTS, is_companion
from ._reading import split_sheet

_OTHER_FORMATS = {
    f".{name}"
    for names in (
        "gpkg shp geojson json kml kmz gml gpx fgb gdb dbf dxf tif tiff nc sqlite db",
        "xls xlsm xlsb ods parquet feather rds npy npz mat h5 zip gz pdf png jpg svg docx html xml",
    )
    for name in names.split()
}
# The formats that hold several tables, with their word for one. An output is one table, and the others are kept.
_CONTAINERS = {".gpkg": "layer", ".xlsx": "sheet"}
_ANY_WRITE_PERMISSION = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def ending_of(path: str | None) -> str:
    """In lower case, and without a layer or sheet: ".gpkg" for "Project.GPKG:sites"."""
    file, _ = split_sheet(path or "")
    return Path(file).suffix.lower()


def followed(path: Path) -> Path:
    """The absolute path with all links followed. Unlike `Path.resolve`, it leaves a loop for `stat` to report."""
    return Path(os.path.realpath(path))


@contextmanager
def writing_to(path: str | Path) -> Iterator[None]:
    """Turn a failure of the file system into a refusal that names the output."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None


@dataclass(frozen=True)
class Destination:
    """A file, or one layer or sheet of it."""

    path: str  # As the user typed it.
    name: Path  # The file under the user's name for it, which may be a link.
    file: Path  # The file itself.
    named_table: str | None

    @classmethod
    def of(cls, path: str) -> "Destination":
        file, table = split_sheet(path)
        name = Path(file)
        return cls(path, followed(name.parent) / name.name, followed(name), table)

    @property
    def ending(self) -> str:
        return self.name.suffix.lower()

    @property
    def is_container(self) -> bool:
        return self.ending in _CONTAINERS

    @property
    def is_stream(self) -> bool:
        """A pipe or a device, which cannot be replaced."""
        return self.name.exists() and not self.name.is_file() and not self.name.is_dir()

    @property
    def has_content(self) -> bool:
        return self.file.is_file() and self.file.stat().st_size > 0

    @property
    def table(self) -> str:
        """The layer or sheet to write."""
        if self.named_table is not None:
            return self.named_table
        return _workbook.DEFAULT_SHEET if self.ending == ".xlsx" else self.file.stem

    def tables(self) -> dict[str, str]:
        """The kind of each layer or sheet that the file holds now."""
        if not self.is_container or not self.has_content:
            return {}
        if self.ending == ".xlsx":
            return _workbook.sheets(self.file)
        return _geopackage.tables(self.file)

    def replaced_table(self) -> str | None:
        """The file's own spelling of the table to write, if it has one. Neither format tells names apart by case."""
        return next((name for name in self.tables() if key(name) == key(self.table)), None)

    def shares_file_with(self, other: "Destination") -> bool:
        if self.file == other.file:
            return True
        return os.path.exists(self.file) and os.path.exists(other.file) and self.file.samefile(other.file)


def check_format(path: str | None, also: Sequence[str] = ()) -> None:
    """Refuse a name that promises a format other than text, .xlsx or one of `also`."""
    ending = ending_of(path)
    if ending in _OTHER_FORMATS and ending not in also:
        raise InputError(
            f"Cannot write {path}: that format is not written here. Use {', '.join(['.csv', '.xlsx', *also])}."
        )


def check_writable(file: Path) -> None:
    """A rename would replace even a protected file, so its permissions are asked here."""
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"Cannot write {file}: it is a folder, or its folder does not exist.")
    if not os.access(file.parent, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {file}: its folder is read-only. Choose another place.")
    try:
        mode = file.stat().st_mode
    except FileNotFoundError:
        return
    if not mode & _ANY_WRITE_PERMISSION or not os.access(file, os.W_OK):
        raise InputError(f"Cannot write {file}: it is read-only. Make it writable, or choose another name.")


def _check_name(output: Destination) -> None:
    """A mistyped layer must not become a text file with a colon in its name."""
    if output.named_table is not None:
        if output.named_table.strip() and output.named_table.isprintable():
            return
    else:
        before_colon = re.search(r"(\.\w+):", output.name.name)
        if before_colon is None or before_colon[1].lower() not in {".csv", ".xlsx", *_OTHER_FORMATS}:
            return
    raise InputError(
        f"Cannot write {output.path}: only file.gpkg:layer and book.xlsx:sheet take a name after a colon, "
        "which must not be blank or hold another colon."
    )


def _check_table(output: Destination) -> None:
    remedy = f"Name another {_CONTAINERS[output.ending]}, as in '{output.name.name}:new_sites'."
    if output.ending == ".xlsx":
        require("openpyxl", "xlsx", "Writing .xlsx files")
        _workbook.check_title(output.table, output.path)
    else:
        name = output.table.lower()
        if name.startswith(_geopackage.RESERVED_PREFIXES) or name == _geopackage.STYLES_TABLE:
            raise InputError(f"Cannot write {output.path}: a GeoPackage reserves the name {name!r}. {remedy}")
        if output.has_content:
            _geopackage.check_closed(output.file)
    replaced = output.replaced_table()
    if replaced is None:
        return
    replaceable = ["points", "cells"]
    if output.named_table is not None:  # Lines and polygons are no earlier output, so they go only on request.
        replaceable.append("shapes")
    if output.tables()[replaced] not in replaceable:
        raise InputError(f"Writing {output.path} would overwrite {replaced!r}, which is data of another kind. {remedy}")


def _check_shapefile(output: Destination) -> None:
    for ending in SHAPEFILE_PARTS:
        part = followed(output.file.with_suffix(ending))
        check_writable(part)
        beside_link = output.name.with_suffix(ending)
        if beside_link.exists() and followed(beside_link) != part:
            raise InputError(
                f"Cannot write {output.path}: it is a link, but {beside_link.name} is not a link to the same "
                f"shapefile. Write to {output.file}, or choose another name."
            )


def check_destination(output: Destination) -> None:
    """Refuse a place that cannot be written, or not without a loss."""
    with writing_to(output.path):
        if output.is_stream:
            return
        _check_name(output)
        check_writable(output.file)
        if output.is_container:
            _check_table(output)
        if output.ending == ".shp":
            _check_shapefile(output)


def _overwrites(output: Destination, other: Destination, is_input: bool) -> bool:
    if not output.shares_file_with(other):
        pairs = [(mine, theirs) for mine in (output.name, output.file) for theirs in (other.name, other.file)]
        return any(is_companion(mine, theirs) or is_companion(theirs, mine) for mine, theirs in pairs)
    if not output.is_container or output.ending != other.ending:
        return True
    if is_input and output.ending == ".xlsx" and output.named_table is None:
        return True  # It is unclear whether the input's sheet is meant.
    if is_input and other.named_table is None:
        return output.replaced_table() is not None  # Any of its tables may be the one that is read.
    return key(output.table) == key(other.table)


def _check_apart(output: Destination, other: Destination, is_input: bool) -> None:
    if not _overwrites(output, other, is_input):
        return
    remedy = "Choose another name for the output."
    if output.is_container:
        word = _CONTAINERS[output.ending]
        remedy = f"Give each a {word} of its own, as in '{output.name.name}:{word}', or choose another file."
    raise InputError(f"Writing {output.path} would overwrite {other.path}. {remedy}")


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
    """Refuse now what would fail, or destroy data, after the work is done."""
    read = [Destination.of(path) for path in inputs if path and path != "-"]
    written: list[Destination] = []
    for output in [Destination.of(path) for path in outputs if path and path != "-"]:
        with writing_to(output.path):
            if output.is_stream:
                continue
            for other in read:
                _check_apart(output, other, is_input=True)
            for other in written:
                _check_apart(output, other, is_input=False)
        check_destination(output)
        written.append(output)


def apart_from(path: str, other: str, table: str) -> str:
    """`path`, with the layer or sheet `table` if it names none and would otherwise take that of `other`."""
    output = Destination.of(path)
    if not output.is_container or output.named_table is not None:
        return path
    if _overwrites(output, Destination.of(other), is_input=False):
        return f"{path}:{table}"
    return path
