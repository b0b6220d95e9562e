"""Time, memory and endurance, each beside its yardstick."""
