"""The default algorithm: an anytime search for plans, with a proven lower bound beside it."""
