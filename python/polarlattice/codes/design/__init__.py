"""The searches that turn a request into a code or a lattice."""
