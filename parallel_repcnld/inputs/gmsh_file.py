"""Checks a Gmsh file, and undoes what an editor may have done to it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.text import read_text

MARKER = "$MeshFormat"


@contextmanager
def clean_gmsh_file(path: Path, needed: bool = True) -> Iterator[Path]:
    """The file itself, or a copy that PETSc can read: UTF-8 with no mark, and named *.msh."""
    if not needed:
        yield path
        return
    try:
        with open(path, "rb") as file:
            is_clean = file.readline(64) == f"{MARKER}\n".encode()
    except OSError as error:
        raise InputError(
            f"Cannot read the mesh {path}: {error.strerror}. Check the path."
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.msh")
        if is_clean:
            copy.symlink_to(path.resolve())
        else:
            _, marker, body = read_text(path).partition(MARKER)
            if not marker:
                raise InputError(f"{path} is not a Gmsh mesh. Save it as a .msh file from Gmsh.")
            copy.write_text(marker + body, encoding="utf-8")
        yield copy
