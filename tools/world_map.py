"""Makes the outlines of the public pages' map, from Natural Earth's data in the public domain.

    python -m tools.world_map countries-110m.json countries-50m.json

Those are Natural Earth's countries at two scales as TopoJSON, from the package `world-atlas`.
A country that only the finer one has, such as Singapore, becomes a dot.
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


def dot_of(rings: list[Points]) -> str:
    x, y = projected(max(rings, key=len)).mean(axis=0).round().astype(int)
    return f"M{x - 2} {y}a2 2 0 1 0 4 0a2 2 0 1 0-4 0z"


def rings_by_country(file: str) -> dict[str, list[Points]]:
    topology = json.loads(Path(file).read_text())
    scale = topology["transform"]["scale"]
    translate = topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + translate for arc in topology["arcs"]]
    rings: dict[str, list[Points]] = {}
    for shape in topology["objects"]["countries"]["geometries"]:
        code = _WITHOUT_NUMBER.get(shape["properties"]["name"])
        if "id" in shape:
            code = pycountry.countries.lookup(shape["id"]).alpha_2
        if code in (None, "AQ"):
            continue
        polygons = shape["arcs"] if shape["type"] == "MultiPolygon" else [shape["arcs"]]
        for ring in (ring for polygon in polygons for ring in polygon):
            points = np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in ring])
            rings.setdefault(str(code), []).append(points)
    return dict(sorted(rings.items()))


def outlines(coarse_file: str, fine_file: str) -> dict[str, str]:
    """The dots come last, so that they lie on top."""
    coarse = rings_by_country(coarse_file)
    paths = {code: "".join(map(path_of, rings)) for code, rings in coarse.items()}
    for code, rings in rings_by_country(fine_file).items():
        if code not in paths:
            paths[code] = dot_of(rings)
    return paths


if __name__ == "__main__":
    height = int(projected(np.array([[0.0, _SOUTH]]))[0, 1])
    world = {
        "source": "Natural Earth, public domain",
        "viewBox": f"0 0 {_WIDTH} {height}",
        "outlines": outlines(sys.argv[1], sys.argv[2]),
    }
    TARGET.write_text(json.dumps(world, indent=0) + "\n")
