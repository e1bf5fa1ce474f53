"""The table of docs/architecture.md, held against the source."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "parallel_repcnld"
FOLDERS = sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
WATCHED = {*FOLDERS, "mpi4py", "h5py", "h5netcdf", "firedrake", "ufl", "petsc4py", "matplotlib"}


def allowed(folder):
    page = (ROOT / "docs" / "architecture.md").read_text()
    (row,) = re.findall(rf"^\| `{folder}/` \|.*\|(.*)\|$", page, re.MULTILINE)
    return {folder, *re.findall(r"`(\w+)/?`", row)}


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield f"{prefix}{alias.name}".removeprefix("parallel_repcnld.").split(".")[0]


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_what_it_may(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        assert WATCHED.intersection(imported(path.read_text())) <= allowed(folder), path


def test_the_check_sees_every_way_to_import():
    source = "import h5py\ndef f():\n from mpi4py import MPI\nfrom parallel_repcnld import storage"
    assert set(imported(source)) - allowed("sampling") == {"h5py", "mpi4py", "storage"}
