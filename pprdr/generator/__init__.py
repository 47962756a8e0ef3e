"""Random instances of the classes A–D."""
