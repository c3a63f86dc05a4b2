#!/usr/bin/env python3
"""Makes the dashboard's coastline from Natural Earth's 1:110m land, which is in the public domain.

Usage: scripts/coastline.py land-110m.json > src/web/assets/coastline.json

The input is the TopoJSON file of that name in the npm package world-atlas. The output is a list of closed rings, each
a flat list of longitudes and latitudes in tenths of a degree.
"""

import json
import sys
from itertools import accumulate
from pathlib import Path


def main() -> None:
    topology = json.loads(Path(sys.argv[1]).read_text())
    scale, offset = topology["transform"]["scale"], topology["transform"]["translate"]

    def arc(index: int) -> list[tuple[int, ...]]:
        """Arcs hold steps between points, and a negative index means an arc walked backwards."""
        steps = topology["arcs"][index if index >= 0 else ~index]
        axes = [[round(10 * (n * scale[i] + offset[i])) for n in accumulate(s[i] for s in steps)] for i in (0, 1)]
        points = list(zip(*axes, strict=True))
        return points if index >= 0 else points[::-1]

    polygons = [polygon for shape in topology["objects"]["land"]["geometries"] for polygon in shape["arcs"]]
    rings = [[n for index in ring for point in arc(index) for n in point] for polygon in polygons for ring in polygon]
    print(json.dumps(rings, separators=(",", ":")))


if __name__ == "__main__":
    main()
