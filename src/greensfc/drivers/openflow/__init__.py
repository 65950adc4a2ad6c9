"""Routes as OpenFlow 1.3 rules, and the driver that installs them."""
