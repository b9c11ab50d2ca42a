"""bbgc.toml as frozen, validated objects."""

from fabdata.config.parsing import load_config, parse_config
from fabdata.config.plant import Config, StepColumns
from fabdata.config.sources import Source
from fabdata.config.steps import Model, Step, Variable

__all__ = ["Config", "Model", "Source", "Step", "StepColumns", "Variable", "load_config", "parse_config"]
