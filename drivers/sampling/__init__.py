"""From decoded values to samples: joining those that arrive apart, and dropping impossible ones."""
