"""Test a reading against the file itself, and against what fertility can be."""
