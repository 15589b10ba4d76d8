"""Tracing, compiling and the disk cache. All use of JAX's internals is here."""
