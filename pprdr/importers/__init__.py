"""Instances from access logs and real networks."""
