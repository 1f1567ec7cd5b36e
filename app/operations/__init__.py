"""Running the service: logs, metrics, behaviour at the network's edge, and backups."""
