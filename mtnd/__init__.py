"""The network front end of an emergency dispatch centre.

The public Python surface is what `mtnd.mtn` and `mtnd.mpds` export. The rest is internal.
"""

__version__ = "1.1.0"
