"""How right the estimates are, on real logs and in simulation."""
