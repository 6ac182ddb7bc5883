"""The parts that the report and the live page are made of."""
