"""A two-way link for datagrams, with ARQ and rate control. docs/link-format.md defines it."""
