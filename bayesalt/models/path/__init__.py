"""Degradation paths: a curve for each unit or specimen, read with error."""
