"""The account of packets and losses, and what follows from it."""
