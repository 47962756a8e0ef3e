"""Instances, solvers and proven bounds for CDN replica placement and request distribution."""

__version__ = "0.1.0"
