"""Datagrams over packets, on bytes and a clock."""
