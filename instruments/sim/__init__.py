"""Doubles of the instruments, sharing one simulated cell."""
