"""Simulated data and budgets that are just large enough for a model to learn."""

SHORT = {"data.simulated.recordings_per_class": 10}
SCALP = {"data.simulated.patients": 6, "data.simulated.hours": 0.3}


def flags(*settings):
    merged = {key: value for own in settings for key, value in own.items()}
    return [word for key, value in merged.items() for word in ("--set", f"{key}={value}")]
