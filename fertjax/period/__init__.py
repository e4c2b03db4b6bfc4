"""The rules that carry a period schedule forward."""
