"""The compiled inner loops of steps A and B. Each has a plain NumPy counterpart in the tests."""
