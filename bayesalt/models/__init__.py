"""Floor 2: the life and degradation models, behind the interface in `base`."""
