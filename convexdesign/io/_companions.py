"""The files that a GIS keeps beside a data file, and reads as if they were part of it.

When the data file is rewritten, its old companions would describe content that is gone, and so must be removed.
"""

from pathlib import Path

# These follow the whole name, as in map.tif.ovr.
_AFTER_NAME = (
    # A raster's statistics.
    ".aux.xml",
    ".aux",
    # Its overviews.
    ".ovr",
    ".ovr.aux.xml",
    # Its mask.
    ".msk",
    ".msk.aux.xml",
    ".msk.ovr",
    # Its attribute table.
    ".vat.dbf",
    ".vat.cpg",
)

# SQLite would play the journal of an earlier database into a new one of the same name.
_JOURNALS = ("-wal", "-shm", "-journal")

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_SHAPEFILE_INDEXES = (".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih", ".ixs", ".mxs", ".idm", ".ind")

# Any image may have a world file, and statistics and overviews in the format of Erdas.
_OF_IMAGES = (".wld", ".aux", ".rrd")
_ERDAS_SIGNATURE = b"EHFA_HEADER_TAG"

# These take the place of the ending, as in sites.prj, so two files with one stem can lay claim to the same one.
# Styles (.qml, .sld, .lyr) and descriptions (.qmd, .shp.xml) are people's own work, and are left out on purpose.
_AFTER_STEM: dict[str, tuple[str, ...]] = {
    ".shp": (*SHAPEFILE_PARTS, ".qpj", *_SHAPEFILE_INDEXES),
    ".csv": (".csvt", ".prj"),
    ".tif": (".tfw", ".tifw", *_OF_IMAGES),
    ".tiff": (".tfw", ".tiffw", *_OF_IMAGES),
    ".png": (".pgw", ".pngw", *_OF_IMAGES),
    ".jpg": (".jgw", ".jpgw", *_OF_IMAGES),
    ".jpeg": (".jgw", ".jpegw", *_OF_IMAGES),
}

# Formats that are never written here, but whose companions must survive.
_OTHERS_WITH_PRJ = (".asc", ".bil", ".bip", ".bsq", ".flt", ".sdat", ".dxf", ".dwg")
_OTHER_IMAGES = (".img", ".jp2", ".gif", ".bmp", ".ecw", ".sid")
_AFTER_STEM.update(dict.fromkeys(_OTHERS_WITH_PRJ, (".prj", *_OF_IMAGES)))
_AFTER_STEM.update(dict.fromkeys(_OTHER_IMAGES, _OF_IMAGES))


def is_companion(other: Path, file: Path) -> bool:
    """Whether a GIS would read `other` along with `file`. Neither needs to exist."""
    if other.parent != file.parent or not other.name.startswith(file.stem):
        return False
    ending = file.suffix.lower()
    after_stem = other.name.removeprefix(file.stem).lower()
    after_name = after_stem.removeprefix(ending)

    if after_stem in _AFTER_STEM.get(ending, ()):
        return True
    if ending == ".gpkg" and after_name in _JOURNALS:
        return True
    if ending == ".shp" and after_stem.endswith(".atx") and after_stem.count(".") == 2:
        # The index of one attribute is sites.zinc.atx, unless it is that of the shapefile sites.zinc.
        return after_stem.startswith(".") and not other.with_suffix(".shp").exists()
    return other.name.startswith(file.name) and after_name in _AFTER_NAME


def other_owners(companion: Path, file: Path) -> list[Path]:
    """The files other than `file` that need the companion, as dem.asc needs the dem.prj of dem.shp."""
    owners = []
    for other in file.parent.iterdir():
        # A table holds its coordinates without a .prj, so it yields to any other claim.
        if other.suffix.lower() in (".csv", file.suffix.lower()):
            continue
        if other.stem == file.stem and is_companion(companion, other):
            owners.append(other)
    return owners


def _is_of_another_program(companion: Path) -> bool:
    """Other programs, such as LaTeX and RRDtool, use the endings of Erdas's statistics and overviews too."""
    if companion.suffix.lower() not in (".aux", ".rrd") or not companion.is_file():
        return False
    with open(companion, "rb") as stream:
        return stream.read(len(_ERDAS_SIGNATURE)) != _ERDAS_SIGNATURE


def companions(file: Path) -> list[Path]:
    """The existing files that belong to `file` alone, and would contradict it once it is rewritten."""
    if file.suffix.lower() == ".csv" and not file.exists():
        return []  # Nothing shows that a .prj of this name was ever a table's.
    belonging = []
    for other in file.parent.iterdir():
        if not is_companion(other, file) or other.is_dir():
            continue
        if not _is_of_another_program(other) and not other_owners(other, file):
            belonging.append(other)
    return belonging
