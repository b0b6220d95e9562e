"""The broker that the daemon runs for a user who has none."""
