"""Print the requirements in setup.cfg, one a line; with --missing, only those not installed."""

import configparser
import re
import sys
from importlib import metadata
from pathlib import Path


def is_installed(requirement: str) -> bool:
    try:
        metadata.version(re.split(r"[^\w.-]", requirement)[0])
    except metadata.PackageNotFoundError:
        return False
    return True


setup = configparser.ConfigParser()
setup.read(Path(__file__).parents[2] / "setup.cfg")
listed = setup["options"]["install_requires"] + setup["options.extras_require"]["test"]
for line in filter(None, listed.splitlines()):
    if "--missing" not in sys.argv or not is_installed(line):
        print(line)
