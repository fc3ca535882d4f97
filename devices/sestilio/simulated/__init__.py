"""The state of a simulated board, and of what is wired to it. `simulator.py` gives it a voice."""
