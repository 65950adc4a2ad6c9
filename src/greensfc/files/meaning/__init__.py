"""What the name of a column or an attribute means. Tables and graphs share this."""
