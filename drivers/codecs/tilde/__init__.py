"""The protocols whose frames are hexadecimal text after a `~`: Pylontech, PACE, Seplos v2 and EG4."""
