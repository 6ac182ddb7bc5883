"""cellbench: a battery test bench controller."""

__version__ = "0.1.0"
