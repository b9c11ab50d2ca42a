"""Why readings are missing: one module for each pattern that is looked for in a fit's rows."""
