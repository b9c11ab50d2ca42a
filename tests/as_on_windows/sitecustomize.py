"""With this folder on PYTHONPATH, a Python process on Linux is refused what Windows would refuse, or do otherwise.

It sees what Python code does, and not what DuckDB or SQLite do by themselves. Each refusal is also noted in the file
$WINDOWS_REFUSALS, as the caller may swallow it.
"""

import os
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path

_RESERVED = re.compile(r'[<>:"|?*\\\0-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)
_OUR_MODULES = r"(assets|bbgc_core|fabdata|fabfit|pipelines|quality_checks)\."


def _refuse(why):
    with Path(os.environ["WINDOWS_REFUSALS"]).open("a", encoding="utf-8") as notes:
        print(why, file=notes)
    raise PermissionError(13, why)


def _whole_path(name, folder_descriptor):
    folder = Path.cwd() if folder_descriptor in (None, -1) else Path(f"/proc/self/fd/{folder_descriptor}").readlink()
    return folder / os.fsdecode(name)


def _check_closed(path):
    """This process may hold it, or the one that started it, which stands for an analyst."""
    for process in (os.getpid(), os.getppid()):
        for descriptor in Path(f"/proc/{process}/fd").glob("*"):
            held = None
            with suppress(OSError):
                held = descriptor.readlink()
            if held and held.is_relative_to(path):
                _refuse(f"{held.name} is in use")


def _check_name(path):
    if not isinstance(path, int) and _RESERVED.search(name := Path(os.fsdecode(path)).name):
        _refuse(f"{name} is no name for a file")


def _audit(event, arguments):
    if event in ("os.exec", "os.fork", "os.killpg", "os.symlink"):
        _refuse(f"there is no {event}")
    elif event == "os.remove":
        _check_closed(_whole_path(*arguments))
    elif event == "os.rename":
        _check_name(arguments[1])
        _check_closed(_whole_path(arguments[0], arguments[2]))
        _check_closed(_whole_path(arguments[1], arguments[3]))
    elif event == "os.mkdir" or (event == "open" and arguments[2] & os.O_CREAT):
        _check_name(arguments[0])


# The default encoding is a code page there. Python warns of its use under PYTHONWARNDEFAULTENCODING.
warnings.filterwarnings("ignore", category=EncodingWarning)
warnings.filterwarnings("error", category=EncodingWarning, module=_OUR_MODULES)
sys.addaudithook(_audit)
