"""The journal as one SQLite file. No other package knows of SQLite."""
