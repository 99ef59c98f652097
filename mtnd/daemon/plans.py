from mtnd.daemon.part import Part


class PlanPart(Part):
    pass
