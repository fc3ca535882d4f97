"""Officina Turini SESTILIO, an analog and digital interface board."""
