from mtnd.daemon.part import Part


class TimePart(Part):
    pass
