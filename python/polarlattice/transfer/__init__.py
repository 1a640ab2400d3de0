"""Files as packets, and back."""
