"""Reading section 8's logs, whichever program wrote them, and reporting on what they hold."""
