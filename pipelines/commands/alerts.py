from typing import Annotated

import typer

from pipelines.commands.options import ConfigOption


def alerts(
    config: ConfigOption = None,
    test: Annotated[bool, typer.Option("--test", help="Only send a test message to each URL.")] = False,
) -> None:
    """Send the alerts that are due, without running anything."""
    from fabdata.config import load_config
    from fabdata.errors import ConfigError
    from fabdata.names import counted
    from fabdata.warehouse.connections import Warehouse
    from pipelines.alerts.delivery import recipients
    from pipelines.alerts.telling import Channel, checkup

    plant = load_config(config)
    channel = Channel.of(plant)
    if channel is None:
        raise ConfigError(f'{plant.path} has no [alerts]. Add that section, with urls_env = "BBGC_ALERTS".')
    everyone = recipients(channel.urls_env)
    if test:
        problems: list[str] = []
        for recipient in everyone:
            problem = recipient.send(f"bbgc, {channel.plant}: a test", "Alerts for this plant will come here.")
            print(f"{recipient.name}: {f'not sent, as {problem}' if problem else 'sent'}.")
            problems += filter(None, [problem])
    else:
        with checkup(channel) as now:
            now.check_inputs(plant, Warehouse.of(plant))
            if not now.ledger.running:
                now.check_results(plant, Warehouse.of(plant))
        print(f"{counted(len(now.news), 'new alert')}." if now.news else "Nothing new.")
        problems = now.problems
    if problems:
        raise typer.Exit(1)
