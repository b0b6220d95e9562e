"""A sample's path, from its driver to its topics."""
