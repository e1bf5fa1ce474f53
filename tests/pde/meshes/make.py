"""Writes the meshes in this folder. Run it where `pip install gmsh` was done (last with 4.15)."""

import json
from pathlib import Path

import gmsh

FORMATS = {"22-text": (2.2, 0), "22-binary": (2.2, 1), "41-text": (4.1, 0), "41-binary": (4.1, 1)}
VOLUMES = {}


def halves():
    """The unit square, cut at x = ½.

    Cells: 10 all, 11 the right half, 12 the left half. Lines: 1 left, 2 right, 3 the cut, 4 left
    and right (one of them reversed), 5 the cut and right.
    """
    geo = gmsh.model.geo
    for x, y in [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)]:
        geo.addPoint(x, y, 0, 1.0)
    for start, end in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)]:
        geo.addLine(start, end)
    for loop in [[1, 7, 5, 6], [2, 3, 4, -7]]:
        geo.addPlaneSurface([geo.addCurveLoop(loop)])
    for tag, lines in {1: [6], 2: [3], 3: [7], 4: [-6, 3], 5: [7, 3]}.items():
        geo.addPhysicalGroup(1, lines, tag)
    for tag, surfaces in {10: [1, 2], 11: [2], 12: [1]}.items():
        geo.addPhysicalGroup(2, surfaces, tag)
    geo.synchronize()
    gmsh.model.setPhysicalName(2, 11, "right half")
    gmsh.model.mesh.generate(2)


def rounded(shape, boxes=False, is_complete=True, order=2):
    """The unit disk, the unit ball, or a cylinder of height 1. Cells: 10 and 11. Boundary: 1."""
    occ, mesh = gmsh.model.occ, gmsh.model.mesh
    if shape == "ball":
        occ.addSphere(0, 0, 0, 1)
    else:
        occ.addDisk(0, 0, 0, 1, 1)
    if shape == "cylinder":
        occ.extrude([(2, 1)], 0, 0, 1, numElements=[1], recombine=True)
    occ.synchronize()
    dimension = gmsh.model.getDimension()
    for tag in (10, 11):
        gmsh.model.addPhysicalGroup(dimension, [1], tag)
    boundary = [tag for _, tag in gmsh.model.getEntities(dimension - 1)]
    gmsh.model.addPhysicalGroup(dimension - 1, boundary, 1)
    options = {
        "MeshSizeMin": 0.9,
        "MeshSizeMax": 0.9,
        "RecombineAll": boxes,
        "RecombinationAlgorithm": 3,
        "SecondOrderIncomplete": not is_complete,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    mesh.generate(dimension)
    mesh.setOrder(order)


def volume():
    """By Gmsh's own shape functions."""
    mesh = gmsh.model.mesh
    [kind] = mesh.getElementTypes(gmsh.model.getDimension())
    points, weights = mesh.getIntegrationPoints(kind, "Gauss8")
    determinants = mesh.getJacobians(kind, points)[1]
    return sum(abs(each) * weights[i % len(weights)] for i, each in enumerate(determinants))


def write(name, formats, build, *arguments, **options):
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    build(*arguments, **options)
    for suffix in formats:
        version, is_binary = FORMATS[suffix]
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", is_binary)
        gmsh.write(str(Path(__file__).with_name(f"{name}-{suffix}.msh")))
    VOLUMES[name] = volume()
    gmsh.finalize()


def second_order_halves():
    halves()
    gmsh.model.mesh.setOrder(2)


if __name__ == "__main__":
    write("halves", FORMATS, halves)
    write("halves-order2", ["22-text"], second_order_halves)
    write("disk", FORMATS, rounded, "disk")
    write("disk-order3", ["41-text"], rounded, "disk", order=3)
    write("disk-quad9", ["41-text"], rounded, "disk", boxes=True)
    write("disk-quad8", ["22-text"], rounded, "disk", boxes=True, is_complete=False)
    write("ball", ["22-binary", "41-text"], rounded, "ball")
    write("cylinder-hex27", ["41-binary"], rounded, "cylinder", boxes=True)
    write("cylinder-hex20", ["41-binary"], rounded, "cylinder", boxes=True, is_complete=False)
    Path(__file__).with_name("volumes.json").write_text(json.dumps(VOLUMES, indent=2) + "\n")
