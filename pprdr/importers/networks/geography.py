"""Distances between places, and the delay of light in fibre."""

from collections.abc import Iterable
from typing import Any

import numpy as np

KM_PER_MS = 200.0
"""Light in fibre travels at about two thirds of its speed in a vacuum."""
_EARTH_RADIUS_KM = 6371.0088

Place = tuple[float, float]
"""(longitude, latitude) in degrees, or (x, y) in km."""


def on_earth(places: Iterable[Place | None]) -> bool:
    """Whether every known place can be a longitude and a latitude."""
    return all(abs(place[0]) <= 180 and abs(place[1]) <= 90 for place in places if place)


def distance_km(start: Any, end: Any, spherical: bool = True) -> Any:
    """The distance between two places, whose coordinates may be arrays that broadcast."""
    if not spherical:
        return np.hypot(start[0] - end[0], start[1] - end[1])
    start_east, start_north, end_east, end_north = map(np.radians, (*start, *end))
    haversine = (
        np.sin((end_north - start_north) / 2) ** 2
        + np.cos(start_north) * np.cos(end_north) * np.sin((end_east - start_east) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))


def midpoint(places: list[Place], spherical: bool) -> Place:
    """The centre of some places. On Earth it averages directions, so the date line does no harm."""
    if not spherical or len(places) == 1:
        return sum(x for x, _ in places) / len(places), sum(y for _, y in places) / len(places)
    east, north = np.radians(places).T
    x, y, z = (np.cos(north) * np.cos(east)).sum(), (np.cos(north) * np.sin(east)).sum(), np.sin(north).sum()
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))
