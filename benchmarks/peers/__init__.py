"""What a demographer would run without fertjax."""
