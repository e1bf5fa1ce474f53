import json
import os
import sys
from pathlib import Path

import pytest
from support import finish, kill_job, process_file, start, wait_until

from parallel_repcnld.errors import InputError, RunError
from parallel_repcnld.storage.claim import Claim

OUTPUT, CLAIM = Path("run.h5"), Path("run.h5.claim")


def move_to_another_machine():
    owner = json.loads(CLAIM.read_text())
    CLAIM.write_text(json.dumps({**owner, "host": "node7", "process_table": "elsewhere"}))


def wait_for_heartbeat_to_end():
    def is_beating(pid):
        return bytes(CLAIM.absolute()) in process_file(pid, "cmdline")

    wait_until(lambda: not any(map(is_beating, filter(str.isdecimal, os.listdir("/proc")))))


def test_a_live_run_on_another_machine_keeps_its_claim():
    first = Claim(OUTPUT)
    move_to_another_machine()
    with pytest.raises(InputError, match="on node7"):
        Claim(OUTPUT)
    first.verify()
    first.release()
    assert not CLAIM.exists()


def test_a_silent_run_on_another_machine_loses_it_and_then_cannot_write():
    first = Claim(OUTPUT)
    move_to_another_machine()
    left_behind = CLAIM.read_text()
    first.release()
    wait_for_heartbeat_to_end()
    CLAIM.write_text(left_behind)
    second = Claim(OUTPUT, patience=0.3)
    with pytest.raises(RunError, match="lost its claim"):
        first.verify()
    first.release()
    second.verify()
    second.release()


def test_a_half_written_claim_does_not_block():
    CLAIM.write_text('{"tok')
    claim = Claim(OUTPUT)
    assert json.loads(CLAIM.read_text())["token"] == claim.token
    claim.release()


def test_a_claim_lives_while_a_model_holds_the_interpreter_lock_and_dies_with_its_owner():
    code = (
        "import ctypes, pathlib; from parallel_repcnld.storage.claim import Claim;"
        "Claim(pathlib.Path('run.h5')); open('busy', 'w'); ctypes.PyDLL(None).sleep(600)"
    )
    owner = start([sys.executable, "-c", code])
    wait_until(Path("busy").exists, owner)
    move_to_another_machine()
    with pytest.raises(InputError, match="on node7"):
        Claim(OUTPUT)
    kill_job(owner)
    finish(owner)
    wait_for_heartbeat_to_end()
    Claim(OUTPUT, patience=0.1).release()
