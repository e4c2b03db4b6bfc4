"""Precision, devices, batching, the compilation cache and messages."""
