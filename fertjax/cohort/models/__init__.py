"""Each kind of model as arrays, with the kernels that give its moments and draws."""
