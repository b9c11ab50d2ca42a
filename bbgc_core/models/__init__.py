"""The paper's model and the default one: which structures run, and on what."""
