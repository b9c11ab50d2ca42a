"""The version of the model, which is stored with every result."""

# Goes up whenever the same input and seed would give other estimates.
MODEL_VERSION = 3
