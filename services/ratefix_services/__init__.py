"""The services, their runtimes and the command line."""
