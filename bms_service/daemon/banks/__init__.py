"""Packs in parallel, published as one battery. A bank only reads what its packs have estimated."""
