"""The controller as a durable HTTP service."""
