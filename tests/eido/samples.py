"""Invented EIDOs, as another maker's CAD at cfd.example might write them."""

from mtnd.formatting import rfc3339

US, THEM = "amr.example", "cfd.example"
EIDO_ID = "urn:emergency:uid:incidentid:a1b2c3d4e5f6:cad.cfd.example"
CIVIC = {"country": "US", "A1": "CA", "A3": "Concord", "RD": "Elm", "STS": "Street", "HNO": "12"}
POINT = (
    "<gml:Point srsName='urn:ogc:def:crs:EPSG::4326'><gml:pos>37.978 -122.031</gml:pos></gml:Point>"
)


def shape(name, centre="37.978 -122.031", **sizes):
    parts = "".join(
        f"<gs:{part} uom='urn:ogc:def:uom:EPSG::9001'>{size}</gs:{part}>"
        for part, size in sizes.items()
    )
    return f"<gs:{name}><gml:pos>{centre}</gml:pos>{parts}</gs:{name}>"


def pidf(figure="", holder="tuple", **civic):
    parts = "".join(f"<ca:{name}>{value}</ca:{name}>" for name, value in civic.items() if value)
    address = f"<ca:civicAddress>{parts}</ca:civicAddress>" if parts else ""
    return (
        "<?xml version='1.0' encoding='UTF-8'?><presence xmlns='urn:ietf:params:xml:ns:pidf' "
        "xmlns:gp='urn:ietf:params:xml:ns:pidf:geopriv10' xmlns:gml='http://www.opengis.net/gml' "
        "xmlns:ca='urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr' "
        "xmlns:dm='urn:ietf:params:xml:ns:pidf:data-model' "
        f"xmlns:gs='http://www.opengis.net/pidflo/1.0'><{holder} id='a'><gp:geopriv>"
        f"<gp:location-info>{address}{figure}</gp:location-info></gp:geopriv></{holder}></presence>"
    )


def component(own, time, by=THEM, **members):
    prologue = {"lastUpdateTimeStamp": rfc3339(time), "updatedByAgencyReference": {"$ref": by}}
    return {"$id": own, **prologue, **members}


def dispatch(own, time, agency=US, by=THEM, **members):
    return component(own, time, by, agencyReference={"$ref": agency}, **members)


def note(own, text, by=THEM):
    return component(own, 0, by, notesActionComments=text)


def location(value, kind="CurrentIncident", own="where", **members):
    members |= {"locationTypeDescriptionRegistryText": kind, "locationByValue": value}
    return component(own, 0, **members)


def unit(*secondary, primary="NotAvailable", own=f"M7@{THEM}", kind="GroundALSAmbulance", **more):
    return component(
        own,
        0,
        emergencyResourceTypeCommonRegistryText=kind,
        primaryUnitStatusRegistryText=primary,
        secondaryUnitStatusRegistryText=list(secondary),
        **more,
    )


def eido(time, own=EIDO_ID, summary=None, **components):
    """A request of us. Each keyword replaces one kind of component, as `notes`."""
    incident = {
        "incidentTypeCommonRegistryText": "CHESPAIN",
        "incidentTypeInternalCode": "10D01",
        "incidentStatusCommonRegistryText": ["Active"],
    }
    components = {
        "incident": component("incident", time, **incident | (summary or {})),
        "dispatch": [dispatch("d1", time)],
        "location": [location(pidf(POINT, **CIVIC))],
        "notes": [note("n1", "Chest pain")],
    } | components
    named = {f"{kind}Component": value for kind, value in components.items()}
    return component(own, time, eidoVersion="1.0", **named)


def accepted(published, time, *units, **more):
    """The partner's answer to an EIDO of ours: the same one, changed."""
    listed = {"emergencyResourceReference": [{"$ref": each["$id"]} for each in units]}
    dispatches = [
        each | dispatch(each["$id"], time, THEM, **listed)
        for each in published["dispatchComponent"]
    ]
    changes = {"dispatchComponent": dispatches, "emergencyResourceComponent": list(units)}
    return published | component(published["$id"], time) | changes | more


def texts(document):
    return [each["notesActionComments"] for each in document.get("notesComponent", ())]


def updaters(document):
    return [d["updatedByAgencyReference"]["$ref"] for d in document.get("dispatchComponent", ())]
