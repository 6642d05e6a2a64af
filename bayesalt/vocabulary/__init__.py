"""Floor 1: stresses, stress histories, families, data and test designs."""
