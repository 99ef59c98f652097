"""The Twisted protocols and factories that carry MTN. They frame packets and read none."""
