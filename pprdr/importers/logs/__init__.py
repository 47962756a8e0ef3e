"""One reader a log format, and what they share."""
