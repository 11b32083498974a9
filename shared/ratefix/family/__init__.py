"""What a family of benchmarks must provide, and what it is given. A family calculates and never publishes."""
