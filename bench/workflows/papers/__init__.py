"""`reproduce`: each paper's experiment, carried out by the product on simulated instruments."""
