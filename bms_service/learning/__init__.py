"""Learns the battery from its daily use, and hands the filters a better model. See `docs/learning.md`."""
