"""Running the service: request logs, metrics, behaviour at the network's edge, and backups."""
