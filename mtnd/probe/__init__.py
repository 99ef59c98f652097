"""Checks an MTN server against the specification by playing send/expect scripts to it."""
