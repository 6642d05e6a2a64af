"""Floor 5: files, saved results, reports and the command line."""
