"""Portfolio allocation by risk, with the evidence that each answer is right."""

__version__ = "0.2.0"
