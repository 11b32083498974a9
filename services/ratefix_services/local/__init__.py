"""A whole system on one machine: a Kafka broker, the supervised services, and a simulated market."""
