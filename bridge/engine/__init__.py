"""Keeps the tags in step with the devices: polls, writes, commands and device health."""
