"""Compact tiles of a target, each with the existing sites near enough to matter for kriging it.

Near sites screen off far ones, so a point is predicted almost as well from a few dozen neighbours as from all the
sites. Points that lie close together share most of their neighbours, and a tile of them shares one factorisation.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._support.checks import Array

# A tile is halved until its points have at most this many times as many neighbours in all as one point has...
_SITES_PER_NEIGHBOUR = 6

# ...but it keeps room for so many, since below that the fixed cost of a tile outweighs its factorisation.
_LEAST_ROOM = 100

# The most points in a tile. Far from all sites, any number would share their neighbours.
_MOST_TILE_POINTS = 4000


class Tile(NamedTuple):
    """The positions of some target `points` and of their neighbouring `sites`, in a ball that holds them all."""

    points: Array
    sites: Array
    centre: Array
    radius: float


def tiles_of(places: Array, site_places: Array, neighbours: int) -> list[Tile]:
    """Split the (M, d) places of a target into tiles, which hold each one's nearest among the (k, d) sites."""
    distances, nearest = KDTree(site_places).query(places, np.arange(1, min(neighbours, len(site_places)) + 1))
    room = _room(neighbours)
    tiles = []
    pending = [np.arange(len(places))]
    while pending:
        points = pending.pop()
        own_places = places[points]
        if len(points) <= _MOST_TILE_POINTS:
            sites = np.flatnonzero(np.bincount(nearest[points].ravel()))
            if len(sites) <= room:
                centre = own_places.mean(axis=0)
                reaches = np.linalg.norm(own_places - centre, axis=1) + distances[points, -1]
                tiles.append(Tile(points, sites, centre, float(reaches.max())))
                continue
        widest_axis = np.ptp(own_places, axis=0).argmax()
        order = np.argsort(own_places[:, widest_axis], kind="stable")
        pending += np.array_split(points[order], 2)
    return tiles


def expected_tiles(point_count: int, site_count: int, neighbours: int) -> tuple[float, int]:
    """Roughly how many tiles there will be, and the most sites in one."""
    room = _room(neighbours)
    # Tiles overlap and are not full, so a site counts about three times.
    return min(3 * site_count, point_count * neighbours * 1.5) / room + 1, room


def _room(neighbours: int) -> int:
    return max(_SITES_PER_NEIGHBOUR * neighbours, _LEAST_ROOM)
