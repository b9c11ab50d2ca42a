import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bbgc_core

# Carries a score of 1 through a warp that shifts nothing. The kernel's callee `shifted` is in another file.
SCRIPT = """
import numpy as np
from bbgc_core.sampler.kernels.moments import add_unwarped
totals, cell = np.zeros((2, 1)), np.zeros(1, np.int32)
add_unwarped(np.ones((2, 1)), 1, np.zeros(1, np.float32), cell, cell, np.zeros((1, 65), np.float32), totals)
print(totals[0, 0], sum(add_unwarped.stats.cache_hits.values()))
"""


@pytest.mark.soak
def test_a_cached_kernel_is_reused_until_a_callee_in_another_file_changes(tmp_path):
    def value_and_cache_hits():
        return subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, text=True).split()

    package = tmp_path / "bbgc_core"
    shutil.copytree(Path(bbgc_core.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    assert value_and_cache_hits() == ["1.0", "0"]
    assert value_and_cache_hits() == ["1.0", "1"]
    callee = package / "marginals" / "kernels.py"
    callee.write_text(callee.read_text("utf-8").replace("return score + left", "return 5 + score + left"), "utf-8")
    assert value_and_cache_hits() == ["6.0", "0"]
