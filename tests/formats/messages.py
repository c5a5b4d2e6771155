"""Invented FIWARE and DATEX II messages."""

TIME = "2026-03-02T07:00:00Z"
START_S = 1772434800
_XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
_ERROR = "<dataError>true</dataError>"


def entity(**changes):
    return {
        "id": "A",
        "type": "TrafficFlowObserved",
        "dateObserved": f"{TIME}/2026-03-02T07:05:00Z",
        "intensity": 100,
        "occupancy": 0.25,
        "averageVehicleSpeed": 50,
    } | changes


def wrapped(plain, kind):
    """As NGSI-v2 (kind Number) and NGSI-LD (kind Property) normalise an entity."""
    return {k: v if k in ("id", "type") else {"type": kind, "value": v} for k, v in plain.items()}


def flow(rate, failed=False):
    return (
        f'<basicData xsi:type="TrafficFlow"><vehicleFlow>{_ERROR * failed}'
        f"<vehicleFlowRate>{rate}</vehicleFlowRate></vehicleFlow></basicData>"
    )


def speed(km_h):
    return (
        '<basicData xsi:type="TrafficSpeed">'
        f"<averageVehicleSpeed><speed>{km_h}</speed></averageVehicleSpeed></basicData>"
    )


def measured(version, time=TIME, **sites):
    """A site's values have the indexes 1, 2 and so on; None leaves one out."""
    tag = "measuredValue" if version == 2 else "physicalQuantity"
    time = time if version == 2 or "<" in time else f"<timeValue>{time}</timeValue>"
    body = "".join(
        f'<siteMeasurements><measurementSiteReference id="{site}" version="1"/>'
        f"<measurementTimeDefault>{time}</measurementTimeDefault>"
        + "".join(
            f'<{tag} index="{index}"><{tag}>{value}</{tag}></{tag}>'
            for index, value in enumerate(values, 1)
            if value
        )
        + "</siteMeasurements>"
        for site, values in sites.items()
    )
    return _publication(version, "MeasuredDataPublication", body)


def site_table(version, **sites):
    """For each index: the kind of value, the lane and the type of vehicle."""
    tag = "measurementSiteRecord" if version == 2 else "measurementSite"
    entry = "measurementSpecificCharacteristics"
    lane_form = "lane{}" if version == 2 else "<laneNumber>{}</laneNumber>"
    body = "".join(
        f'<{tag} id="{site}" version="1">'
        + "".join(
            f'<{entry} index="{index}"><{entry}><period>300</period>'
            f"<specificLane>{lane_form.format(lane)}</specificLane>"
            f"<specificMeasurementValueType>traffic{kind}</specificMeasurementValueType>"
            f"<specificVehicleCharacteristics><vehicleType>{vehicles}</vehicleType>"
            f"</specificVehicleCharacteristics></{entry}></{entry}>"
            for index, (kind, lane, vehicles) in enumerate(meanings, 1)
        )
        + f"</{tag}>"
        for site, meanings in sites.items()
    )
    body = f'<measurementSiteTable id="T" version="1">{body}</measurementSiteTable>'
    return _publication(version, "MeasurementSiteTablePublication", body)


def _publication(version, kind, body):
    if version == 2:
        return (
            f'<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0" {_XSI}>'
            f'<payloadPublication xsi:type="{kind}">{body}</payloadPublication></d2LogicalModel>'
        )
    return (
        '<d2:payload xmlns:d2="http://datex2.eu/schema/3/d2Payload" '
        f'xmlns="http://datex2.eu/schema/3/roadTrafficData" {_XSI} xsi:type="{kind}">'
        f"{body}</d2:payload>"
    )
