import os
import signal
import socket
import sys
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

    plant = load_config(config)
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        why = os.strerror(error.errno or 0)
        raise ConfigError(f"Cannot serve on port {port}: {why}. Choose another with --port.") from None
    warehouse = Warehouse.of(plant)
    with open_instance(warehouse):
        home = str(dagster_home(warehouse))

    print(f"Starting the Dagster UI at http://{_HOST}:{port}, which takes a few seconds. Ctrl-C stops it.", flush=True)
    # Dagster's processes import from their working directory first, and the user's may have its own `assets`.
    os.chdir(home)
    os.environ.update(DAGSTER_HOME=home, DAGSTER_DISABLE_TELEMETRY="1", BBGC_CONFIG=str(plant.path))
    quiet = ["-W", "ignore:Function `dev_command` is superseded"]
    dev = ["dev", "--workspace", "workspace.yaml", "--host", _HOST, "--port", str(port), "--log-level", "warning"]
    # A shell starts a background job with Ctrl-C ignored, and Dagster would then ignore `kill` as well.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Replaces this process, so that a service manager's signals reach Dagster itself.
    os.execv(sys.executable, [sys.executable, *quiet, "-m", "dagster", *dev])
