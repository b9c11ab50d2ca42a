"""The deposition tool logs its sensors every ten seconds, and not once a wafer."""

import numpy as np
import pandas as pd

SAMPLES_PER_WAFER = 10
_INTERVAL = pd.Timedelta(seconds=10)
_UNSTEADY = "dep_pressure"
# The standard deviation of a wafer's samples about their mean. The pressure's differs from wafer to wafer.
_RIPPLES = {
    "dep_temperature": 0.5,
    "dep_heater_power": 10,
    "dep_silane_flow": 0.6,
    "dep_rate": 0.05,
}


def sample_sensors(rng: np.random.Generator, wafers: pd.DataFrame) -> pd.DataFrame:
    """A row a sample, such that each wafer's samples have its true `<sensor>_mean` and `dep_pressure_sd`."""
    samples = wafers[["lot", "wafer", "tool", "product"]].loc[wafers.index.repeat(SAMPLES_PER_WAFER)]
    elapsed = np.tile(np.arange(SAMPLES_PER_WAFER), len(wafers)) * _INTERVAL
    samples["logged_at"] = wafers["started_at"].repeat(SAMPLES_PER_WAFER) + elapsed
    for sensor in (name.removesuffix("_mean") for name in wafers if name.endswith("_mean")):
        spread = wafers[[f"{sensor}_sd"]].to_numpy() if sensor == _UNSTEADY else _RIPPLES[sensor]
        ripple = rng.normal(size=(len(wafers), SAMPLES_PER_WAFER))
        ripple -= ripple.mean(axis=1, keepdims=True)
        ripple /= ripple.std(axis=1, ddof=1, keepdims=True)
        samples[sensor] = (wafers[[f"{sensor}_mean"]].to_numpy() + spread * ripple).round(5).ravel()
    return samples.reset_index(drop=True)
