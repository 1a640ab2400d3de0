"""A link with no way back: one sender, any number of receivers, and an erasure code."""
