"""The HTTP connection that load tests and the integrator use."""
