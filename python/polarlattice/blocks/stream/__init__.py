"""Blocks on streams of bytes and samples."""
