"""Makes the outlines of the public pages' map, from Natural Earth's data in the public domain.

    python -m tools.world_map countries-110m.json

That file is Natural Earth's countries at 1:110 million as TopoJSON, from the package `world-atlas`.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pycountry
from numpy.typing import NDArray

TARGET = Path(__file__).parents[1] / "include/dp_pageviews/website/shared/scripts/world.json"
_WIDTH = 1000
_NORTH = 84
_SOUTH = -57
_WITHOUT_NUMBER = {"Kosovo": "XK", "N. Cyprus": "CY", "Somaliland": "SO"}

Points = NDArray[np.float64]


def projected(degrees: Points) -> Points:
    """Miller's cylindrical projection. The map's edge runs through the Bering Strait."""
    longitude, latitude = degrees.T
    longitude = np.unwrap(longitude, period=360)
    if longitude.mean() < -169:
        longitude += 360

    def height(latitude: Any) -> Any:
        return 1.25 * np.log(np.tan(np.pi / 4 + 0.4 * np.radians(latitude)))

    scale = _WIDTH / (2 * np.pi)
    x = scale * np.radians(longitude + 169)
    y = scale * (height(_NORTH) - height(latitude))
    return np.column_stack([x, y]).round()


def path_of(ring: Points) -> str:
    points = projected(ring).astype(int)
    steps = [f"{x} {y}" for x, y in np.diff(points, axis=0) if x or y]
    return f"M{points[0, 0]} {points[0, 1]}l{' '.join(steps)}z".replace(" -", "-") if steps else ""


def outlines(topology: dict[str, Any]) -> dict[str, str]:
    scale = topology["transform"]["scale"]
    translate = topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + translate for arc in topology["arcs"]]
    paths: dict[str, str] = {}
    for shape in topology["objects"]["countries"]["geometries"]:
        name = shape["properties"]["name"]
        code = _WITHOUT_NUMBER.get(name) or pycountry.countries.lookup(shape["id"]).alpha_2
        polygons = shape["arcs"] if shape["type"] == "MultiPolygon" else [shape["arcs"]]
        for ring in (ring for polygon in polygons for ring in polygon):
            points = np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in ring])
            paths[code] = paths.get(code, "") + path_of(points)
    del paths["AQ"]
    return dict(sorted(paths.items()))


if __name__ == "__main__":
    height = int(projected(np.array([[0.0, _SOUTH]]))[0, 1])
    world = {
        "source": "Natural Earth, public domain",
        "viewBox": f"0 0 {_WIDTH} {height}",
        "outlines": outlines(json.loads(Path(sys.argv[1]).read_text())),
    }
    TARGET.write_text(json.dumps(world, indent=0) + "\n")
