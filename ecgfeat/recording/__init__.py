"""The one type that flows through a pipeline."""

from ecgfeat.recording.core import Recording

__all__ = ["Recording"]
