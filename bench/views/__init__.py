"""The terminal view, the report and the live page."""
