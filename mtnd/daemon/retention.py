from mtnd.daemon.part import Part


class RetentionPart(Part):
    pass
