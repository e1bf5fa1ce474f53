"""What a test of the oldest or the newest versions needs.

versions.py python oldest|newest   such a Python on PATH or in pyenv, of those setup.cfg allows
versions.py floors                 each requirement of setup.cfg, pinned to its lowest version
versions.py example                the README's Python example
"""

import configparser
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PROBE = "import ensurepip, sys; print(*sys.version_info[:3])"


def options() -> configparser.SectionProxy:
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    return setup["options"]


def pythons() -> list[str]:
    """Oldest first."""
    least = tuple(map(int, options()["python_requires"].removeprefix(">=").split(".")))
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*pyenv.glob("versions/*/bin"), *map(Path, os.get_exec_path())]
    found: dict[tuple[int, ...], str] = {tuple(sys.version_info[:3]): sys.executable}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        name = re.fullmatch(r"python3\.(\d+)", path.name)
        if name and (3, int(name[1])) >= least and os.access(path, os.X_OK):
            probe = subprocess.run([path, "-c", PROBE], capture_output=True, text=True)
            if probe.returncode == 0:
                found.setdefault(tuple(map(int, probe.stdout.split())), str(path))
    return [found[version] for version in sorted(found)]


match sys.argv[1:]:
    case ["python", "oldest" | "newest" as end]:
        print(pythons()[0 if end == "oldest" else -1])
    case ["floors"]:
        for name, version in re.findall(r"([\w.-]+)>=([\d.]+)", options()["install_requires"]):
            print(f"{name}=={version}")
    case ["example"]:
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        print(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0])
    case _:
        sys.exit(__doc__)
