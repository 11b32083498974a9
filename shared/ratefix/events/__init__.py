"""The records on every topic, and their JSON forms."""
