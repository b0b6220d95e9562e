"""The serial transport, and what the drivers on it share."""
