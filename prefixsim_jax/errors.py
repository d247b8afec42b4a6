"""What a user's sampler can do wrong."""


class SamplerError(RuntimeError):
    """A user's sampler raised, or returned something that is not a conditional sample."""


class RepeatError(SamplerError):
    """A sampler's samples depend on each other, so nothing that was computed from them is valid."""
