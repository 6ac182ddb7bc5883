"""One driver a model. All SCPI text that cellbench sends is here."""
