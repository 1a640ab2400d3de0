"""The link meter: numbered test packets, and what became of each."""
