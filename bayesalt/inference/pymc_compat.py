"""PyMC and PyTensor, imported without their chatter."""

from bayesalt.vocabulary.quiet import quiet

with quiet():
    import pymc as pm
    import pytensor.tensor as pt

__all__ = ["pm", "pt"]
