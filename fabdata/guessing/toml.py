"""Spells a guess as the config, or --set, takes it."""

import tomlkit


def as_toml(value: object) -> str:
    """A value as a config spells it, on one line."""
    if isinstance(value, dict):
        entries = (f"{tomlkit.key(key).as_string()} = {as_toml(each)}" for key, each in value.items())
        return "{ " + ", ".join(entries) + " }"
    return tomlkit.item(value).as_string()
