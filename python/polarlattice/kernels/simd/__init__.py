"""Vector types for numba, in portable LLVM."""
