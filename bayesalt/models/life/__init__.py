"""Log-location-scale life under cumulative exposure."""
