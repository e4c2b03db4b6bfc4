"""The method `pooled`: one rule for how rates move on, learnt from many populations."""
