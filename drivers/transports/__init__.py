"""How bytes and messages reach us: one module or package for each kind of wire."""
