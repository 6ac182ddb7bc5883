"""A stored run, carried out again on a simulated cell and compared with itself."""
