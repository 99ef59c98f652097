"""Invented plans with the quirks of published ones. In `tabbed`, `|` stands for a tab."""

import io

import openpyxl

from mtnd.mpds import PlanError, read_plan
from mtnd.mpds.checking import check


def tabbed(text):
    return text.replace("|", "\t").encode()


# As text comes out of a PDF.
PAGED = tabbed(
    r"""
Code|Problem|Service|Engine
<b>04</b>|<b>Assault</b>||
4B01s|Bruised|ALS|Hot
4B01a,t|Bruised|BLS|Cold
4A01|Grazed ( $\geq 6$ hrs), 3 <sup>rd</sup> party|BLS|Stay Ho

Harbour County plan, page 2
Code|Problem|Service|Engine
|||me
09|Arrest||
9E01|Not breathing|ALS|Hot
9B01a-e|Cold|None|Stay Home
9B01f|Warm|BLS|Sta y Ho me
9Q01|Expected|BLS|Stay Home

Code|Problem|Service|Engine
|||me
17B01 suffix P,U|Fell|ALS|Hot
17B01 suffix A,G ,KL, M or none|Fell|BLS|Cold
17B03 A,G|Slipped|BLS|
17A01 all suffixes|Tripped|BLS|Cold
22B01 suffix B or Y|Freed|ALS|Hot
22B01 Suffix A,M, X or unknown|Freed|BLS|Ask pol

Code|Problem|Service|Engine
|||ice first
26A02-12|Unwell|BLS|Sta y Ho
26Ω 2-28 (1 to 3; 5 to 28)|Minor; police told|BLS|Cold
26Ω (4)|Sleepless|None|Cold
28C10 suffix C,E,|Stroke|ALS|Hot

Harbour County plan, page 5
Code|Problem|Service|Engine
J, X|||
28C010 suffix D,G > than 24 hrs|Stroke|ALS|Cold
"""
)

# With event types beside determinants, and legends at the end.
MATRIX = tabbed(
    """EVENT TYPE|JOINT|TITLE|RANK|CREW|DESK
<b>OUR EVENTS</b>|||||
FERRY2||Island transfer|2|Boat|East
111||Aircraft|1|Two|East

EVENT TYPE|JOINT|TITLE|RANK|CREW|DESK
409|POLICE|Brawl|2|One|West
4A1||Assault|3|One|West
8D5U||Fumes|1|Two|East
901X||Expected|3|One|West
9B1A||Cold|3|One|West
26O6||Tube|3|One|West
2607||Blocked|3|One|West
26010||Deaf|3|One|West
26A1||Unwell|3|One|West
29D2O||Jet ski|1|Two|East
N~REF~L||Referral|4|Car|West
SPARE|||||
GRID|RANK|CREW|||
1|0|Two|||

EVENT TYPE|JOINT|TITLE|RANK|CREW|DESK
4|1|One|||

ABBREVIATION KEY
HX|History|Short form
<b>Joint event</b>|<b>Title</b>
111|Air crash
"""
)

SPLIT = b"""Change,Card,Level,Det.,Suffix,Problem,,Group,Medic,Engine
,,,,,,,,,
 ,Allergies,,,, ,,,,
 ,2,B,0, ,Override,,Bravo,Code 1,Yes
 ,2,B,0,i,"Override, injected",,Bravo,Code 3,Yes
Review?,9,Omega,1,x,Expected,,Alpha,Code 1,No
,9,E,1,,Arrest > 2-min,,Echo,Code 3,Yes
,36,A,1a,,Flu,,Alpha,Code 1,No
,Other Codes,,,,,,,,
,NOEMD,,,,Not triaged,,Delta,Code 3,Yes
New,GASLEAK,,,,,,,,Yes
,RSAlarm,,,,Rescue,,Delta,Code 3,Yes

,Units:,,,,,,,,
,,,Medical,,1 Medic,,,,
"""

# "Fall" is German for "case": no heading says that the column is a condition.
BY_AGE = b"""Code,Fall,Send,Problem,Edition
1A1,,BLS,Belly pain,1
1A2,adult,BLS,Groin pain,1
1A2,child,ALS,Groin pain in a child,1
6D1,adult,ALS,Short of breath,1
6D1,child,ALS,A child short of breath,1
6D2,adult,ALS,Turning blue,1
6D2,child,Medic,Turning blue,1
30A1,,BLS,Injury,1
30A1,2 hurt,Bus,Injuries,1
"""


def plan_of(*lines, **options):
    return read_plan("\n".join(lines).encode(), **options)


def answer(plan, code):
    """The match, and the line of its row or the lines of its candidates."""
    found = plan.lookup(code)
    return found.match, *(row.line for row in ([found.row] if found.row else found.candidates))


def findings(plan, kind):
    return {finding.line: finding.text for finding in check(plan) if finding.kind == kind}


def refusal(source, **options):
    try:
        read_plan(source.encode() if isinstance(source, str) else source, **options)
    except PlanError as error:
        return str(error)
    raise AssertionError("the plan was read")


def workbook(change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
