"""Messages and progress bars on standard error."""
