import os
import runpy
import signal
import socket
import sys
import warnings
from typing import Annotated

import typer

from fabdata.errors import ConfigError
from pipelines.commands.options import ConfigOption

_HOST = "127.0.0.1"


def ui(
    config: ConfigOption = None,
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="The port to serve on.")] = 3000,
) -> None:
    """Serve the Dagster UI on 127.0.0.1, and run the schedule and sensor."""
    from fabdata.config import load_config
    from fabdata.warehouse.connections import Warehouse
    from pipelines.instance import dagster_home, open_instance
    from pipelines.orphans import leaving_no_orphans

    plant = load_config(config)
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        why = str(error.strerror).partition(" (while")[0].rstrip(".")
        raise ConfigError(f"Cannot serve on port {port}: {why}. Choose another with --port.") from None
    warehouse = Warehouse.of(plant)
    with open_instance(warehouse):
        home = str(dagster_home(warehouse))

    print(f"Starting the Dagster UI at http://{_HOST}:{port}, which takes a few seconds. Ctrl-C stops it.", flush=True)
    # Dagster's processes import from their working directory first, and the user's may have its own `assets`.
    os.chdir(home)
    os.environ.update(DAGSTER_HOME=home, DAGSTER_DISABLE_TELEMETRY="1", BBGC_CONFIG=str(plant.path))
    warnings.filterwarnings("ignore", "Function `dev_command` is superseded")
    # A shell starts a background job with Ctrl-C ignored, and Dagster would then ignore `kill` as well.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = ["dagster", "dev", "--workspace", "workspace.yaml", "--host", _HOST, "--port", str(port)]
    sys.argv += ["--log-level", "warning"]
    # In this process, so that Ctrl-C and a service manager reach Dagster itself, on any system.
    with leaving_no_orphans():
        runpy.run_module("dagster", run_name="__main__")
