"""The default settings on other people's simulators, each beside the optimiser of its field."""
