"""Modbus, for reading only: the framing, and one register map for each make."""
