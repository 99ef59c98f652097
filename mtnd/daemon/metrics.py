from mtnd.daemon.part import Part


class MetricsPart(Part):
    pass
