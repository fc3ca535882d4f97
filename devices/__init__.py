"""The device families that ship with fieldbridge, one folder each."""
