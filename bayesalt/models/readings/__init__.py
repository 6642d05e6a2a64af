"""What processes and paths share: units that are read, and the stresses that they go through."""
