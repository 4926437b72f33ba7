"""Meshes whose cells are known, and an oracle for their overlaps that shares nothing with mrcube."""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy.spatial import ConvexHull, SphericalVoronoi

RADIUS = 6_371_007.2
SPHERE = pyproj.Geod(a=RADIUS, b=RADIUS)
EARTH = 4 * np.pi * RADIUS**2


def places_of(vectors):
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def spiral(count, has_poles=False):
    """Points that are spread evenly over the sphere."""
    heights = np.linspace(-1, 1, count) if has_poles else np.linspace(-1, 1, 2 * count + 1)[1::2]
    angles, widths = np.arange(count) * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(angles), widths * np.sin(angles), heights])


@dataclass
class Cells:
    lon: np.ndarray
    lat: np.ndarray
    # By cell and corner.
    lons: np.ndarray
    lats: np.ndarray

    @property
    def values(self):
        return 280 + 20 * np.cos(np.radians(self.lat)) + np.random.default_rng(1).normal(0, 5, self.lon.shape)

    def areas(self):
        return np.array(
            [abs(SPHERE.polygon_area_perimeter(*ring)[0]) for ring in zip(self.lons, self.lats, strict=True)]
        )

    def dataset(self, bounds=True, radians=False, steps=2):
        """`t` grows by 1 each day."""
        dims, unit = ("ncells",) if self.lon.ndim == 1 else ("j", "i"), np.radians if radians else np.asarray
        found = xr.Dataset(coords={"time": xr.date_range("2026-01-01", periods=steps)})
        found["t"] = (("time", *dims), [self.values + day for day in range(steps)], {"units": "K"})
        for name, long_name, centers, corners in (
            ("clon", "longitude", self.lon, self.lons),
            ("clat", "latitude", self.lat, self.lats),
        ):
            marks = {"standard_name": long_name, "units": "radian" if radians else "degrees"}
            found.coords[name] = (dims, unit(centers), marks | ({"bounds": f"{name}_bnds"} if bounds else {}))
            if bounds:
                found[f"{name}_bnds"] = ((*dims, "nv"), unit(corners).reshape(*centers.shape, -1))
        return found

    def overlaps(self, zone, lon, lat):
        """The area of each cell in a zone that lies around a place, on an equal-area map about that."""
        project = pyproj.Proj(proj="laea", lon_0=lon, lat_0=lat, R=RADIUS)
        on_map = shapely.transform(zone.segmentize(0.05), lambda points: np.column_stack(project(*points.T)))
        on_map, found = on_map.buffer(0), np.zeros(len(self.lons))
        distances = SPHERE.inv(*np.broadcast_arrays(lon, lat, self.lon.ravel(), self.lat.ravel()))[2]
        for cell in np.flatnonzero(distances < 8e6):
            ring = list(zip(self.lons[cell], self.lats[cell], strict=True))
            sides = zip(ring, ring[1:] + ring[:1], strict=True)
            points = np.array([point for a, b in sides for point in [a, *SPHERE.npts(*a, *b, 30)]])
            found[cell] = (shapely.Polygon(np.column_stack(project(*points.T))).buffer(0) & on_map).area
        return found


def triangles(has_poles=False, count=300):
    """The nodes and the faces of a mesh of the globe, and its cells."""
    nodes = spiral(count, has_poles)
    faces = ConvexHull(nodes).simplices
    return nodes, faces, Cells(*places_of(nodes[faces].sum(axis=1)), *places_of(nodes[faces]))


def hexagons(count=500):
    nodes = spiral(count)
    diagram = SphericalVoronoi(nodes)
    diagram.sort_vertices_of_regions()
    most = max(map(len, diagram.regions))
    corners = diagram.vertices[[own + own[-1:] * (most - len(own)) for own in diagram.regions]]
    return Cells(*places_of(nodes), *places_of(corners))


def displaced(columns=36, rows=18):
    """A lattice of the globe whose poles are moved to 50° north and south."""
    tilt = np.radians(40)
    turn = np.array([[np.cos(tilt), 0, np.sin(tilt)], [0, 1, 0], [-np.sin(tilt), 0, np.cos(tilt)]])

    def at(across, up):
        x, y = np.meshgrid(
            (np.arange(columns) + across + 0.3) * 2 * np.pi / columns, (np.arange(rows) + up) * np.pi / rows
        )
        return np.stack([np.sin(y) * np.cos(x), np.sin(y) * np.sin(x), -np.cos(y)], axis=-1) @ turn

    corners = np.stack([at(0, 0), at(1, 0), at(1, 1), at(0, 1)], axis=2).reshape(-1, 4, 3)
    return Cells(*places_of(at(0.5, 0.5)), *places_of(corners))


def ugrid(xs, ys, faces, values, location, names=("longitude", "latitude")):
    """`faces` count from 0, with -1 for a corner that one lacks. The file counts from 1."""
    topology = {"cf_role": "mesh_topology", "topology_dimension": 2}
    topology |= {"node_coordinates": "node_x node_y", "face_node_connectivity": "face_nodes"}
    connectivity = {"cf_role": "face_node_connectivity", "start_index": 1, "_FillValue": -999}
    return xr.Dataset(
        {
            "mesh": ((), 0, topology),
            "node_x": ("node", xs, {"standard_name": names[0]}),
            "node_y": ("node", ys, {"standard_name": names[1]}),
            "face_nodes": (("face", "most"), np.where(faces < 0, -999, faces + 1), connectivity),
            "t": (location, values, {"mesh": "mesh", "location": location}),
        }
    )


def zones_file(zones, path="z.csv", srid=4326):
    with open(path, "w") as file:
        file.write("name,wkt\n" + "".join(f'{name},"SRID={srid};{shape.wkt}"\n' for name, shape in zones.items()))
    return path
