"""Whether aarch64 gives the same results."""
