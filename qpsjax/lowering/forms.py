"""The forms in which a program can be compiled. They differ in speed alone."""

import enum


class Form(enum.Enum):
    ONE_KERNEL = enum.auto()  # for a CPU, where calling a kernel costs as much as its work
    ACCELERATOR = enum.auto()  # where computing a value again is cheaper than another kernel
    PORTABLE = enum.auto()  # for any platform, and for `jax.export`
    PLAIN = enum.auto()  # as it was written

    @property
    def fallback(self) -> "Form | None":
        """What to try if XLA refuses this one."""
        return {Form.ONE_KERNEL: Form.PORTABLE, Form.PLAIN: None}.get(self, Form.PLAIN)
