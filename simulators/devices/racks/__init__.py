"""What the simulated rack packs share: a stack on one port, and the two families of framing."""
