"""Serial lines: ports, one exchange at a time, and keeping each reply with its request."""
