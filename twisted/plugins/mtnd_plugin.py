from twisted.application.service import ServiceMaker

mtnd = ServiceMaker(
    "mtnd", "mtnd.tap", "The network front end of an emergency dispatch centre.", "mtnd"
)
