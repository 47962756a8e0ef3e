from pprdr.solvers.online.classic import Origin

Predictive = Origin
