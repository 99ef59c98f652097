from mtnd.daemon.part import Part


class EisecPart(Part):
    pass
