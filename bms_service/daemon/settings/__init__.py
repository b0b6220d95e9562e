"""What the daemon may be told, and how it is read."""
