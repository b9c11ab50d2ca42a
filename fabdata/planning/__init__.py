"""Which fits a step needs: its days, their windows and fingerprints, and which partitions are stale."""
