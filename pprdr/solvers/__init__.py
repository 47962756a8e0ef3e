"""The methods. Each fills in a `Search`; `pprdr.solvers.solve` turns that into a `Result`."""
