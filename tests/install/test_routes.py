"""Which stack scripts/setup chooses, and what it says. Every build fails at its first command."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

TOOLS = "bash basename cat cksum cut date dirname find flock head id mkdir rm sed sleep tail touch"


def write_program(path, body):
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


def write_conda(path):
    return write_program(path, f'echo "{path} was called: $*"; exit 1')


def write_stamps(*names):
    for path in (Path("stack", name) for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


@pytest.fixture
def shell():
    """Runs a command in a checkout, on a machine with neither conda, Debian's tools nor Python."""
    Path("bin").mkdir()
    for name in TOOLS.split():
        Path("bin", name).symlink_to(shutil.which(name))
    plain = {"PATH": os.path.abspath("bin"), "REPCNLD_STACK": os.path.abspath("stack")}

    def run(command, **variables):
        return subprocess.run(
            ["bash", "-c", command], cwd=ROOT, env=plain | variables, capture_output=True, text=True
        )

    return run


@pytest.mark.parametrize("name", ["micromamba", "mamba", "conda", "MAMBA_EXE", "CONDA_EXE"])
def test_any_conda_is_taken_and_a_failed_step_is_not_marked_done(shell, name):
    path = f"elsewhere/{name}" if name.isupper() else f"bin/{name}"
    done = shell("scripts/setup", **{name: write_conda(path)})
    assert done.returncode == 1 and "Run it again" in done.stderr
    assert re.search(rf"{path} was called: create .* conda-forge python=.* petsc4py=", done.stderr)
    assert not list(Path("stack").rglob("make_environment*")) and not Path("stack/route").exists()


def test_with_neither_route_it_says_what_to_install(shell):
    done = shell("scripts/setup")
    assert done.returncode == 1 and "not a Debian-like system" in done.stderr
    assert "install micromamba, mamba or conda" in done.stderr


def test_without_root_it_names_the_packages_to_ask_for_and_the_other_route(shell):
    Path("bin/id").unlink()
    write_program("bin/id", "echo 1000")
    write_program("bin/dpkg-query", "exit 1")
    done = shell("scripts/setup")
    assert done.returncode == 1 and "sudo apt-get install build-essential" in done.stderr
    assert "install micromamba, mamba or conda" in done.stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("scripts/setup --debian", "not a Debian-like system"),
        ("REPCNLD_ROUTE=debian scripts/setup", "not a Debian-like system"),
        ("scripts/run -n 3 --debian", "not a Debian-like system"),
        ("REPCNLD_ROUTE=debian scripts/run --conda -n 3", "bin/conda was called"),
        ("rm $PATH/conda; scripts/setup --conda", "needs micromamba, mamba or conda"),
        ('REPCNLD_STACK="$REPCNLD_STACK 2" scripts/setup', "a path with spaces"),
        ("scripts/setup --spack", "the route is --conda or --debian"),
    ],
)
def test_an_option_picks_the_route(shell, command, message):
    write_conda("bin/conda")
    done = shell(command)
    assert done.returncode != 0 and message in done.stderr


def test_a_stack_of_an_earlier_release_stays_in_use(shell):
    write_conda("bin/conda")
    write_stamps("done/build_firedrake-3.26.0-2026.10.0")
    python = write_program("stack/venv/bin/python", "")
    assert "not a Debian-like system" in shell("scripts/setup").stderr
    assert shell("source scripts/activate; type -P python").stdout.strip() == python


def test_a_shell_can_change_between_two_stacks(shell):
    pythons = [write_program(f"stack/{folder}/bin/python", "") for folder in ("venv", "conda")]
    write_program("stack/conda/bin/mpirun", "")
    Path("stack/route").write_text("conda\n")
    debian, built = "REPCNLD_ROUTE=debian source scripts/activate", "source scripts/activate"
    show = 'type -P python mpirun; echo "arch=$PETSC_ARCH"'
    assert shell(f"{built}; {debian}; {show}").stdout.split() == [pythons[0], "arch=optimised"]
    assert shell(f"{debian}; {built}; {show}").stdout.split()[::2] == [pythons[1], "arch="]


def test_conda_installs_the_versions_that_pip_is_held_to():
    pinned = re.findall(r"(?m)^(\S+)==(\S+)$", (ROOT / "scripts/constraints.txt").read_text())
    listed = dict(re.findall(r"(?m)^  - ([\w-]+)=?(.*)$", (ROOT / "environment.yml").read_text()))
    shared = {name: version for name, version in pinned if name in listed}
    assert "numpy" in shared and shared.items() <= listed.items()


def set_up_beside_firedrake(shell, version, source):
    Path("firedrake.py").write_text(source)
    Path(f"firedrake-{version}.dist-info").mkdir()
    Path(f"firedrake-{version}.dist-info/METADATA").write_text(f"Version: {version}\n")
    return shell("scripts/setup", REPCNLD_PYTHON=sys.executable, PYTHONPATH=os.getcwd())


@pytest.mark.parametrize(("version", "fault"), [("0.13.0", "0.13.0"), ("2026.10.0", "complex128")])
def test_an_unsuitable_firedrake_gets_one_message(shell, version, fault):
    done = set_up_beside_firedrake(shell, version, "class utils: ScalarType = complex")
    assert done.returncode == 1 and not done.stdout and not Path("stack").exists()
    assert re.fullmatch(f"error: .*{fault}.* needs .*\n", done.stderr)


def test_a_login_node_that_cannot_start_mpi_is_still_set_up(shell):
    done = set_up_beside_firedrake(shell, "2026.10.0", "raise SystemExit('no MPI here')")
    assert done.returncode == 0 and done.stderr.startswith("warning: ")


def test_a_browser_that_cannot_be_installed_stops_nothing_and_is_tried_once(shell):
    Path("bin/id").unlink()
    programs = {"id": "echo 0", "grep": "", "dpkg-query": "exit 1", "dpkg": "", "apt-get": "exit 9"}
    for name, body in programs.items():
        write_program(f"bin/{name}", body)
    for name in "env", "mv":
        Path("bin", name).symlink_to(shutil.which(name))
    command = (
        "set -euo pipefail; source scripts/lib/system_packages.sh; begin_browser; await_browser"
    )
    assert not shell(command, REPCNLD_BROWSER="none").stderr
    first, second = shell(command), shell(command)
    assert first.returncode == 0 and "its tests will skip" in first.stderr
    assert second.returncode == 0 and not second.stderr
