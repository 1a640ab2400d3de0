"""All timing code, behind the `bench` command."""
