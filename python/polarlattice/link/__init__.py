"""What lies above packets, on bytes and a clock."""
