"""Roles, the SCPI link and the clock. Knows nothing of bench."""
