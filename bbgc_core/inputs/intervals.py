"""The level of an interval."""


def tail_of(level: float) -> float:
    """The probability on each side of a central interval. Raises ValueError unless `level` is between 0 and 1."""
    if not 0 < level < 1:
        raise ValueError(f"The level is {level}. Give a number between 0 and 1, such as 0.9.")
    return (1 - level) / 2
