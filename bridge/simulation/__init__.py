"""Hosts device simulators: in memory, on a pty or on a socket, with the wire's timing and with faults."""
