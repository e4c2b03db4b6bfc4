"""For code that a test runs once or twice, so that compiling is most of its cost."""

from fertjax.runtime.kernels import Kernel, kernel

UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
jit = kernel(**UNOPTIMISED)


def unoptimised(wanted, compile=Kernel._compile):
    """A `Kernel._compile` that does not optimise where `wanted(devices, static arguments)`."""

    def choose(self, where, arrays, static):
        own = jit(self.function) if wanted(where, static) else self
        return compile(own, where, arrays, static)

    return choose
