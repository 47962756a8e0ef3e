"""Online policies, which place replicas knowing only the past, and the simulation that runs them."""
