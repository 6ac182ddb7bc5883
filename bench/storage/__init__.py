"""The journal, the HDF5 run file, and reading either."""
