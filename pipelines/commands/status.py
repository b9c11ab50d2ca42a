from pipelines.commands.options import ConfigOption


def status(config: ConfigOption = None) -> None:
    """Show what is done, stale, failed or refused, and why."""
    from fabdata.config import load_config
    from pipelines.status import print_status

    print_status(load_config(config))
