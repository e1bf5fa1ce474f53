"""What the name of a column means."""

import re

SKIP = "skip"

_ALIASES = {
    "x": "x x1 xcoord xcoordinate xpos easting",
    "y": "y x2 ycoord ycoordinate ypos northing",
    "z": "z x3 zcoord zcoordinate zpos",
    "time": "time times t",
    "value": "value values val observation observations observed obs measurement measurements "
    "measured data pressure p head temperature concentration displacement u",
    "sd": "sd sigma σ std stdev stddev standarddeviation noise noisesd noisestd uncertainty error",
    SKIP: "skip ignore id index no number name label well wellid wellname station stationid "
    "sensor sensorid site comment comments note notes unit units",
}
_ROLES = {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
_UNIT = re.compile(r"[(\[](.{0,40})[)\]]$")


def role_of(name: str) -> str | None:
    """One of x, y, z, time, value, sd and skip, or None for an unknown name."""
    word = re.sub(r"[\s_.-]", "", _UNIT.sub("", name.strip())).lower()
    return _ROLES.get(word)


def unit_of(name: str) -> str | None:
    found = _UNIT.search(name.strip())
    return found[1].strip() if found else None
