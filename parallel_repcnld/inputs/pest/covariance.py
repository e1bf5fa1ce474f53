"""A covariance by names, from a PEST uncertainty file or a matrix file, text or binary."""

import contextlib
import io
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words
from parallel_repcnld.inputs.pest.sections import Row
from parallel_repcnld.inputs.text import read_bytes


class Block(NamedTuple):
    names: list[str]
    covariance: Array


def read_covariance(path: Path, names: Sequence[str], wanted: Sequence[str]) -> list[Block]:
    """Of the `wanted` that it covers, in independent blocks. `names` are the control file's."""
    is_listing = path.suffix.lower() == ".unc"
    found, seen, kept = [], set(), set(wanted)
    for listed, matrix in _listed_blocks(path, list(names)) if is_listing else [_matrix(path)]:
        for name in listed:
            if name in seen:
                raise InputError(f"{path} covers {name} twice. Remove one.")
            seen.add(name)
        waiting = np.array([each in kept for each in listed])
        for start in (each for each in range(len(listed)) if waiting[each]):
            members, waiting[start] = [start], False
            for member in members:  # which grows, by all that are correlated with it
                members += (joined := np.flatnonzero(waiting & (matrix[member] != 0))).tolist()
                waiting[joined] = False
            members.sort()
            found.append(Block([listed[n] for n in members], matrix[np.ix_(members, members)]))
    if not seen & set(names):
        raise InputError(f"{path} has none of the control file's names. Check that it is meant.")
    return found


def _listed_blocks(path: Path, names: list[str]) -> Iterator[Block]:
    kind, given = "", Row(str(path), {})
    for number, line in enumerate(words.read(path).split("\n"), 1):
        key, value, *_ = [*words.split(line), "", ""]
        key, place = key.lower(), f"{path} line {number}"
        if key == "start" and value.lower() in ("standard_deviation", "covariance_matrix"):
            kind, given = value.lower(), Row(place, {})
        elif key == "end" and kind == "covariance_matrix":
            kind = ""
            yield _named_matrix(path, given, names)
        elif key == "end" and kind:
            kind, factor = "", given.number("std_multiplier", 1.0)
            for name in (each for each in given.cells if each != "std_multiplier"):
                yield Block([name], np.array([[factor * given.number(name)]]) ** 2)
        elif key and kind and value:
            given.cells[key] = value
        elif key:
            raise InputError(
                f"{place}: expected START STANDARD_DEVIATION or START COVARIANCE_MATRIX, lines of "
                "a name and a value, and END. Mend the line."
            )
    if kind:
        raise InputError(f"{given.place}: this block has no END. Add that.")


def _named_matrix(path: Path, given: Row, names: list[str]) -> Block:
    def file(key: str) -> Path:
        return words.existing(path.parent, given.text(key), "file", given.place)

    listed, matrix = _matrix(file("file"))
    if "parameter_list_file" in given.cells:
        listed = words.read(file("parameter_list_file")).lower().split()
    elif "first_parameter" in given.cells:
        first, last = (given.text(f"{end}_parameter").lower() for end in ("first", "last"))
        is_known = {first, last} <= set(names)
        listed = names[names.index(first) : names.index(last) + 1] if is_known else []
    if len(listed) != len(matrix):
        raise InputError(
            f"{given.place}: the matrix has {len(matrix)} rows, and this block gives it "
            f"{len(listed)} of the control file's names. Make them agree."
        )
    return Block(listed, given.number("variance_multiplier", 1.0) * matrix)


def _matrix(path: Path) -> Block:
    is_binary = b"\0" in (head := read_bytes(path, 64)) or head[3:4] == b"\xff"
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            from pyemu import Matrix

            read = Matrix.read_binary if is_binary else Matrix.read_ascii
            values, rows, columns, *_ = read(os.fspath(path))
    except ImportError:
        raise InputError(f"Reading {path} needs pyEMU. Run pip install pyemu==1.4.0.") from None
    except Exception as error:  # pyEMU raises no narrower kind
        raise InputError(
            f"{path} is not a PEST matrix file ({str(error)[:100]}). Save it with pyEMU's "
            "Cov.to_ascii or Cov.to_coo, or end the name of an uncertainty file in .unc."
        ) from None
    matrix = np.diagflat(values) if values.shape[1] == 1 else values
    if list(rows) != list(columns) or not math.isfinite(matrix.sum()):
        raise InputError(
            f"{path} is no covariance. Give finite numbers, and the same names to the rows and "
            "the columns."
        )
    return Block(list(rows), matrix)
