"""How Prometheus and systemd watch the daemon."""
