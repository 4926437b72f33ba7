"""Meshes by the UGRID conventions, with values on their faces or at their nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import Error
from ..geometry import Geometry, Points
from ..mesh import corners
from ..mesh.surface import Surface
from ..reference import WGS84, Reference
from . import axes, mappings
from .variables import Dataset, Variable


def names_of_parts(dataset: Dataset) -> set[str]:
    """The variables that describe a mesh, and so are no fields."""
    topologies = [variable for variable in dataset.values() if variable.text("cf_role") == "mesh_topology"]
    lists = (
        own.text(key) for own in topologies for key in own.attrs if key.endswith(("_coordinates", "_connectivity"))
    )
    return {name for names in lists for name in names.split()}


def is_on_mesh(array: Variable) -> bool:
    return bool(array.text("mesh") and array.text("location"))


def coordinates_at(location: str, topology: Variable, dataset: Dataset) -> axes.Pair | None:
    named = [dataset[name] for name in topology.text(f"{location}_coordinates").split() if name in dataset]
    found = axes.pair(named, axes.is_geographic_axis) or axes.pair(named, axes.is_plane_axis)
    return found or ((named[0], named[1]) if len(named) > 1 else None)


def faces_in(connectivity: Variable, dimension: str, nodes: int) -> Any:
    """The nodes of each face. The last stands for any that it lacks."""
    numbers = axes.values_of(connectivity).astype(float) - float(connectivity.attrs.get("start_index", 0))
    numbers = numbers if connectivity.dims[0] == dimension else numbers.T
    if (numbers >= nodes).any() or not (numbers[:, :3] >= 0).all():
        raise Error(f"{connectivity.name} has faces of fewer than three of the {nodes:,} nodes, or nodes beyond those")
    for corner in range(3, numbers.shape[1]):
        numbers[:, corner] = np.where(numbers[:, corner] >= 0, numbers[:, corner], numbers[:, corner - 1])
    return numbers.astype(np.int64)


def find(
    array: Variable, dataset: Dataset, given: Reference | None
) -> tuple[Callable[[Dataset], Geometry], tuple[str, ...]] | None:
    """As `axes.find`, if the variable is on such a mesh."""
    if not is_on_mesh(array):
        return None
    location, topology = array.text("location"), dataset.get(array.text("mesh"))
    connectivity = topology and dataset.get(topology.text("face_node_connectivity"))
    nodes = topology and coordinates_at("node", topology, dataset)
    if not (topology and connectivity and nodes and connectivity.ndim == 2):
        raise Error(
            f"it lies on the mesh {array.text('mesh')}, but lacks the faces or the nodes of that; it needs a file or "
            "a whole Dataset that has them"
        )
    of_faces = topology.text("face_dimension") or connectivity.dims[0]
    dimension = {"face": of_faces, "node": nodes[0].dims[0]}.get(location)
    if dimension is None or dimension not in array.dims:
        raise Error(f"its values are at each {location} of a mesh, but only those of faces and nodes have cells")
    mapping = {} if given else mappings.mapping_of(array, dataset)
    crs, is_geographic = given.crs() if given else mappings.crs_of(mapping), axes.is_geographic(nodes[0])
    if is_geographic:
        reference = Reference.of(crs) if crs and crs.is_geographic and not crs.is_derived else Reference.named(WGS84)
    else:
        reference = mappings.plane_reference(crs, mapping, nodes[0])
    surface = Surface(reference.is_geographic)

    def points(_: Dataset) -> Geometry:
        xs, ys = (axes.values_of(variable).astype(float) for variable in nodes)
        faces, centers = faces_in(connectivity, of_faces, len(xs)), coordinates_at(location, topology, dataset)
        found = corners.of_nodes(xs, ys, faces, surface) if location == "node" else (xs[faces], ys[faces])
        if centers and axes.is_geographic(centers[0]) == is_geographic:
            x, y = (axes.values_of(variable).astype(float) for variable in centers)
            labels: tuple[str, ...] = (centers[0].name, centers[1].name, dimension)
        else:
            is_new = faces != np.roll(faces, 1, 1)
            x, y = surface.places((surface.vectors(*found) * is_new[..., None]).sum(axis=1))
            labels = (*(("lon", "lat") if is_geographic else ("x", "y")), dimension)
        return Points(x, y, reference, "unstructured", corners=found, labels=labels)

    return points, (dimension,)
