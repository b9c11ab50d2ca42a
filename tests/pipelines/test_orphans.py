import subprocess
import sys

import psutil
import pytest

from tests.plant import wait_until

PARENT = """
import subprocess, sys, time
from pipelines.orphans import leaving_no_orphans

with leaving_no_orphans():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"], start_new_session=True)
    time.sleep(5)  # For the watcher to start, and to look.
    print(child.pid, flush=True)
    child.wait()
"""


@pytest.mark.soak
def test_a_killed_process_takes_its_children_with_it():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, seconds=60)
