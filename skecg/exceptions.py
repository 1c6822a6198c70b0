"""Warnings that users may want to filter."""


class SignalWarning(UserWarning):
    """A recording, or part of it, gave no result or a doubtful one."""
