"""The three YAML files, turned into typed and checked values."""
