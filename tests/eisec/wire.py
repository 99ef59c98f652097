"""Frames and answers written by hand, with nothing taken from mtnd's own encoder."""


def frame(body):
    return b"\x02%04d%s\x03" % (len(body), body.encode("latin-1"))


def found(request, number, name, *lines):
    lines = [*lines, *[""] * (6 - len(lines))]
    fields = "".join(f"A{c}{len(line):03}{line}" for c, line in zip("ABCDEF", lines, strict=True))
    return f"QP{request}TN{number:<20}NA{len(name):03}{name}{fields}"


HOUSE = ("MR A FENWHISTLE", "9 KILN LANE", "OTTERBY", "", "", "", "WESSEX ZZ1 9KL")
SEARCHING = ("*MOB* Vodafone ,99,20260705143000,1 ,Searching      ,4  ",)
UNSUPPORTED = ("*MOB* O2       ,99,20260105143000,2 ,Unsupported MLO",)
CELL = (
    "*MOB* EE       ,99,20260705143002,0 ,Data Available ,20",
    "530000    ,180000    ,1500  ,800",
    "80 ,102.56,OSGB36",
)
HANDSET = (
    "*MOB* EE       ,99,20260705143020,0 ,Data Available",
    "530100    ,180050    ,8     ,6",
    "95 ,0     ,OSGB36 ,+0031,270,2",
)
CAR = (
    "*TMS* 3G UK Ltd,98,20260705143000,0 ,Data Available",
    "530120    ,180020    ,25    ,25",
    "   ,0     ,OSGB36 ,00010,90",
    "Auto Crash Sensor   ,020",
    "ZZ26QXZ     ,Marlowe, Dunn & Co",
    "Unknown",
    "Red/Blue            ,Call Operator",
)
ECALL = (
    "               ,  ,20260705143000,0 ,Data Available",
    "325870    ,673540    ,20    ,20",
    "   ,0     ,OSGB36 ,     ,45",
    "Emergency Button    ,0131",
    "*eCALL*     ,Vehicle Class:L3e",
    "VIN:ZZZ00000000012345",
    "Fuel:Petrol/LPG     ,2 occupants",
)
