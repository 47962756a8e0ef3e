"""One parser a network format, and what they share."""
