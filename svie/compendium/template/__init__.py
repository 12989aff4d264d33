"""The plumbing of the notebook ``your_equation``, so that the notebook holds only the study."""

from svie.compendium.template.template import Template

__all__ = ["Template"]
