"""The polar transform, and the SC and list walks of its tree."""
