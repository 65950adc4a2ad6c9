"""Good routes under soft limits, many times faster than the router finds them, and with no proof."""
