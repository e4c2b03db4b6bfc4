"""`jit` for functions that a test runs once or twice, so that compiling is most of their cost."""

from fertjax.runtime.kernels import kernel

jit = kernel(xla_backend_optimization_level=0, xla_cpu_use_fusion_emitters=False)
