"""Turns readings into alarms. It knows nothing of OPC UA."""
