"""The banded algebra and the weight iteration beneath `penalties` and `posterior`."""
