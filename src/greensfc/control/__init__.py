"""The controller: it is handed events and the time, and returns actions. No sockets, no clock, no database."""
