"""A cell file whose simulation is fitted to stored runs."""
