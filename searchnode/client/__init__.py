"""Asks a server over HTTP: the clients, and the connection of load tests and the integrator."""
