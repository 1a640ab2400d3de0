"""What a code runs on: it checks shapes, lays bits out and calls the kernels."""
