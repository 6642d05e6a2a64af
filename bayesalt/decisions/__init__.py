"""Floor 4: test planning and simulation studies."""
