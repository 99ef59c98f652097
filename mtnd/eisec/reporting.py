"""How the client tells a node what a person should know."""

from zope.interface import Interface

# What an alert is about. One about a link that is down has its server's name instead.
LOGON, PASSWORD, STORAGE = ACCOUNT_TOPICS = ("logon", "password", "storage")


class IReporter(Interface):
    def note(text: str) -> None:
        """Journal something that happened."""

    def trouble(topic: str, text: str | None) -> None:
        """Say how a topic stands: None when all is well. Saying the same again does nothing."""
