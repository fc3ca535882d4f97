"""e-Gizmo Serial I/O: 28 ports, four counters and a pulse generator."""
