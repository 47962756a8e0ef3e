"""Questions that take several runs or a closer look at one: metrics, comparisons and capacity sweeps."""
