"""Outlines of the regions, as GeoJSON that QuPath imports as annotations."""

from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
from PIL import ImageColor

from bids_unet.image._geometry import Array, bounding_box
from bids_unet.sections._segment import LabelledImage


def as_geojson(result: LabelledImage, label_set: str, colours: Mapping[int, str]) -> dict[str, Any]:
    """Outline the regions as GeoJSON, in the file's pixels from its top left corner."""
    features = []
    for measures in result.measures[label_set]:
        code, name = measures.region.code, measures.region.name
        polygons = _polygons(result.labels[label_set] == code, *result.image.edges)
        properties = {
            'objectType': 'annotation',
            'name': name,
            'classification': {'name': name, 'color': ImageColor.getrgb(colours[code])},
            'measurements': {'index': code, 'score': round(measures.score, 4)},
        }
        geometry = {'type': 'MultiPolygon', 'coordinates': polygons}
        features.append({'type': 'Feature', 'geometry': geometry, 'properties': properties})
    return {'type': 'FeatureCollection', 'features': features}


def _polygons(region: Array, down: Array, across: Array) -> list[list[list[list[float]]]]:
    """Trace a region's polygons. Each is its outer ring, then its holes."""
    rows, columns = bounding_box(region)
    padded = np.pad(region[rows, columns], 1).astype(float)
    tracer = contourpy.contour_generator(z=padded, fill_type='OuterOffset')
    traced: Any = tracer.filled(0.5, 2)
    polygons = []
    for own, starts in zip(*traced, strict=True):
        rings = []
        for ring in map(_corners, np.split(own, starts[1:-1])):
            x = np.interp(ring[:, 0] + columns.start - 0.5, range(len(across)), across)
            y = np.interp(ring[:, 1] + rows.start - 0.5, range(len(down)), down)
            rings.append(np.stack([x, y], 1).round(1).tolist())
        polygons.append(rings)
    return polygons


def _corners(ring: Array) -> Array:
    """Drop a ring's points along straight stretches, and keep it closed."""
    steps = np.diff(ring, axis=0)
    corners = ring[:-1][(steps != np.roll(steps, 1, 0)).any(1)]
    return np.concatenate([corners, corners[:1]])
