"""What the title of a column says about it: that it holds a coordinate, or an identifier."""

import re

from ..space import key, meaning, words

# The pairs that are taken as coordinates unless the user names others. An earlier pair wins.
USUAL_COORDINATES = [("longitude", "latitude"), ("x", "y"), ("easting", "northing")]

# What R's sp package calls coordinates that have no names.
_R_COORDINATES = {"coords.x1": "x", "coords.x2": "y"}

_SYNONYMS = {"east": "easting", "north": "northing", "rechtswert": "easting", "hochwert": "northing"}

# What GIS programs and people add to a coordinate's name.
_ADDITIONS = r"coordinates?|coords?|koord|point|centroid|inside|center|centre|pos|utm|\b(m|km|ft)\b"

_IDENTIFIERS = ("fid", "objectid", "index", "row", "no", "no.", "#")


def without_unit(title: str) -> str:
    """The title without the brackets at its end, as in "zinc (mg/kg)"."""
    return re.sub(r"[(\[].*[)\]]$", "", title.strip())


def bare_name(title: str) -> str:
    """A coordinate's name without its unit and without what GIS programs add: "x" for xcoord or POINT_X."""
    name = without_unit(title)
    name = _R_COORDINATES.get(key(name), name)
    if re.search(r"\d", name):  # `words` drops digits, and would turn x2 into x.
        return meaning(name)
    spaced = " ".join(words(name))
    bare = re.sub(_ADDITIONS, "", spaced).strip()
    return _SYNONYMS.get(bare, meaning(bare))


def is_identifier(title: str) -> bool:
    """Whether the column labels the rows, as FID or site_id does, so that its numbers measure nothing."""
    return key(title) in _IDENTIFIERS or "id" in words(title)
