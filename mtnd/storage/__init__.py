"""What a node keeps on disk."""


# Here, so that a command can catch it without loading Twisted.
class StorageError(Exception):
    """Something could not be read, or was not stored. The text names the cause."""
