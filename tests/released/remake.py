"""Remakes a release's fixtures by running that release's own code: python -m tests.released.remake [COMMIT]

It needs the git history, and the tests do not. To pin a later release, give its commit.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
FIRST_RELEASE = "11b894b"


def remake(commit):
    sources = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory(prefix="bbgc-") as scratch:
        code = Path(scratch, "code")
        with tarfile.open(fileobj=io.BytesIO(sources)) as archive:
            archive.extractall(code, filter="data")
        for kind in ("warehouses", "fits"):
            folder = Path(scratch, kind)
            folder.mkdir()
            # The release comes before the installed bbgc on the path, in the workers too.
            environment = os.environ | {"PYTHONPATH": str(code)}
            subprocess.run([sys.executable, HERE / f"write_{kind}.py"], cwd=folder, env=environment, check=True)
            pack(folder, HERE / f"{commit}-{kind}.tar.xz")


def pack(folder, target):
    def plain(member):
        if Path(member.name).name in (".bbgc", "fab.snapshot"):
            return None
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(target, "w:xz") as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name, filter=plain)


if __name__ == "__main__":
    remake(sys.argv[1] if len(sys.argv) > 1 else FIRST_RELEASE)
