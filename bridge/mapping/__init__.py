"""From a mapping file to a validated, immutable plan."""
