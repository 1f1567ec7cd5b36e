"""What happened to live patients, told by server-sent events and webhooks."""
