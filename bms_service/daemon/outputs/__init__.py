"""Outputs for other systems, each turned on by its table in the settings."""
