"""Request distribution (RDP): who serves whom once the replicas are placed."""
