"""What a column's name says: its role, and its unit."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from stream_app.formats.rows import COUNT, HOURLY, UNSTATED

# Whole names, without spaces, accents or units. In each role the surest come first.
_NAMES = {
    "sensor": """sensor detector station site loop vds counter countpoint countsite countlocation
        counting countingstation measurementsite meetlocatie meetpunt telpunt zahlstelle zaehlstelle
        messstelle messquerschnitt detektor zst capteur compteur detecteur estacion sensore stazione
        det idelem device link segment location camera junction intersection standort locatie road
        uniqueid id""",
    "start": """timestamp datetime start starttime startdatetime intervalstart periodstart begin
        begintime timestart from fra timefrom zeitvon dateobservedfrom dateobserved localdatetime
        datetimelocal measurementtime observedat dateandtime dateheure dateetheure horodate
        horodatage zeitstempel ds zeitpunkt datumzeit datumuhrzeit datumtijd tijdstip fechahora
        dataora von beginn debut ts epoch unixtime unixtimestamp epochtime time zeit uhrzeit tijd
        heure hora ora localtime timeofday timeperiod periodfrom intervallbeginn t""",
    "end": """end endtime enddatetime intervalend periodend periodending timeperiodending timeending
        intervalending hourending ending to timeend timeto dateobservedto til zeitbis bis ende fin
        eind periodto intervallende""",
    "date": "date localdate countdate reportdate startdate datum fecha data jour tag dag",
    "year": "year yr yyyy jahr annee jaar yearrecord yearofdata",
    "month": "month mo mm monat mois maand monthrecord monthofdata",
    "day": "day dd d dayrecord dayofdata",
    "hour": "hour hr hh hourofday stunde uur",
    "minute": "minute min mi",
    "second": "second sekunde",
    "interval": "interval duration period intervallength periodlength aggregation intervall dauer",
    "count": """count counts sumvolume vehiclecount vehcount trafficcount totalcount volume vol
        trafficvolume totalvolume vehicles veh totalvehicles allvehicles allmotorvehicles nvehicles
        numvehicles numberofvehicles nveh cnt anzahl anzahlfahrzeuge fahrzeuge kfz aantal
        aantalvoertuigen anzfahrzeuge trafikkmengde voertuigen comptage vehicules nombredevehicules
        vehiculos conteo veicoli nbvehicules transiti anz""",
    "flow": """flow trafficflow totalflow vehicleflow flowrate intensity traffic debit q qkfz
        intensiteit intensidad verkehrsstarke verkehrsstaerke flujo flusso""",
    "total": "total sum totaal gesamt summe value n",
    "speed": """speed vehiclespeed spd velocity vitesse geschwindigkeit snelheid velocidad velocita
        vmed vkfz v tempo""",
    "occupancy": "occupancy occ tauxdoccupation occupation belegung bezetting ocupacion",
    "lane": """lane spur fahrstreifen fahrspur rijstrook voie carril corsia felt travellane
        laneoftravel""",
    "direction": """direction dir directionoftravel traveldirection approach bound richtung richting
        sens sentido direzione fahrtrichtung rijrichting retning heading channel ri
        traveldir dirn towards kierunek suunta riktning""",
    "class": """class vehicleclass vehicletype vehiclecategory fahrzeugart voertuigcategorie
        classification classificationtype speedclass speedbin lengthclass lengthbin""",
    "other": """index unnamed0 row weekday dayofweek dow week holiday temperature temp rain weather
        lat latitude lon lng longitude x y observed quality status flag valid samples wochentag
        kw kalenderwoche semaine semana""",
}
_EXACT = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
# One word that gives away the role of a longer name.
_WORDS = {
    "speed": "speed vitesse geschwindigkeit snelheid velocidad spd",
    "occupancy": "occupancy occ occupation belegung ocupacion bezetting",
    "end": "ending",
    "start": "timestamp datetime time",
    "date": "date datum",
    "count": "count counts volume vol vehicles anzahl aantal belegungen",
    "flow": "flow intensity debit intensiteit intensidad",
    "direction": "direction",
    "sensor": "sensor detector station site",
    "other": """status quality qualitat temperature temperatur temperatura precipitation
        niederschlag""",
}
_LABELS = "code id identifiant key name no nr num number nummer ref seq".split()  # noqa: SIM905
_WAYS = "direction dir richtung fahrtrichtung richting sens senso sentido direzione"
MEASURES = ("count", "flow", "speed", "occupancy")
VARIABLE_KEYS = ("variable", "measure", "measurement", "metric", "parameter", "quantity")
_BY_WORD, _BY_STEM, _UNKNOWN = 1000, 1500, 2000  # ranks, after those of whole names
DIRECTION = (
    r"(?i)\b([nsew]b|(north|south|east|west)(bound)?|(in|out)bound|nord|sud|ost|ouest|est"
    r"|süd|norte|sur|oeste|noord|zuid|oost|(ri?|dir|direction|richtung|sens|sentido) ?[12])\b"
)
_WAY_NAMES = re.compile(
    rf"[nsew]|in|out|ab|ba|incoming|outgoing|approaching|receding|({_WAYS.replace(' ', '|')}) .+"
)
# What a title says of the block below it, as in "Site: 12" and "Richtung: Bonn".
_TITLED = r"(?i)\b(?:{})(?: ?(?:id|no|nr|code|name)\.?)?\s?:\s*(\S(?:.*\S)?)"
SITE_TITLE = _TITLED.format("site|station|location|detector|zählstelle|standort|poste|estación")
WAY_TITLE = _TITLED.format(_WAYS.replace(" ", "|"))
_CLASSES = re.compile(
    r"\b(cars?|trucks?|bus(es)?|bikes?|lorr(y|ies)|[hl]gvs?|vans?|[lp]kw|class|cls)\b"
    r"|^(vl|pl|light|heavy|ligeros|pesados|leggeri|pesanti|licht|zwaar)$"
)
_MEANS = {"avg", "average", "mean", "gem"}
_FILLERS = {*_MEANS, "utc", "gmt", "lokalzeit"}
_LANE = re.compile(r"\b(?:lane|spur|fahrstreifen|rijstrook|voie|carril) ?(\d+)\b")
_VEHICLES = r"(?:veh\w*|kfz|fz|vtg|mvt|cars)"
_UNITS = {
    "veh/h": rf"(?:{_VEHICLES} (?:per )?|per )(?:h|hrs?|hour|u|uur|std)|vph|hourly|horaire",
    "veh/min": rf"(?:{_VEHICLES} (?:per )?|per )(\d{{0,2}}) ?min\w*",
    "mph": r"mph|mi h",
    "km/h": r"km h|kmh|kph|kmph|km u|km hr",
    "m/s": r"m s|mps",
    "percent": r"pct|percent|percentage",
    "fraction": r"fraction",
    "s": r"(?<= )(?:s|secs?|seconds)$",
    "min": r"(?<= )(?:mins?|minutes)$",
    "ms": r"(?<= )ms$",
    "count": r"(?<= )(?:veh|vehicles)$",
}
_UNIT_PATTERNS = {unit: re.compile(rf"\b(?:{pattern})\b") for unit, pattern in _UNITS.items()}


@dataclass(frozen=True)
class Meaning:
    role: str  # a key of _NAMES, or empty
    rank: int  # lower is surer
    unit: str = ""  # a key of _UNITS
    per_s: int = UNSTATED  # if it holds vehicles
    lane: str = ""
    rest: str = ""  # the words that do not give the role: "D1" in "D1 speed"

    @property
    def is_exact(self) -> bool:
        return self.rank < _BY_WORD

    @property
    def is_stem(self) -> bool:
        """Only the name's start is known, as in q_kfz_det_hr: it counts when nothing else does."""
        return self.rank == _BY_STEM


def is_direction(name: str) -> bool:
    return bool(_WAY_NAMES.fullmatch(words(name)) or re.search(DIRECTION, words(name)))


def tells_direction(name: str) -> bool:
    """As "Flow direction" and "sens_circulation" do."""
    return bool(set(words(name).replace("richtungs", "richtung ").split()) & set(_WAYS.split()))


def is_measure(name: str, exactly: bool = False) -> bool:
    """Whether a cell names vehicles, speed or occupancy, as a column's name would."""
    found = meaning(name)
    is_only_lane = not _LANE.sub("", words(name))
    is_sure = found.is_exact or not (exactly or found.is_stem)
    return found.role in MEASURES and is_sure and not is_only_lane


def mixes_measures(names: Collection[str]) -> bool:
    """Among many names, the letters Q and V are no flow and speed."""
    telling = (name for name in names if len(name) > 1 or len(names) < 5)
    return len({meaning(name).role for name in telling if is_measure(name)}) > 1


def is_class(name: str) -> bool:
    """A kind of vehicle, or an open band of speeds or lengths such as ">45"."""
    return bool(_CLASSES.search(words(name)) or re.match(r"[<>≤≥]=? ?\d|\d+\+", name))


@lru_cache(4096)
def words(name: str) -> str:
    """In lower case, without accents, and with one space for whatever sets words apart."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).replace("%", " pct ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def key(name: str) -> str:
    return words(name).replace(" ", "")


@lru_cache(4096)
def meaning(name: str) -> Meaning:
    text, unit, per_s = words(name[:200]), "", UNSTATED
    if key(name) not in _EXACT:
        for unit_name, pattern in _UNIT_PATTERNS.items():
            if match := pattern.search(text):
                text, unit = pattern.sub(" ", text), unit_name
                per_s = 60 * int(match[1] or 1) if unit == "veh/min" else per_s
                break
    lane = _LANE.search(text)
    parts = [word for word in _LANE.sub(" ", text).split() if word not in _FILLERS]
    role, rank, rest = _role(parts)
    if role == "count" and _MEANS & set(text.split()):  # of what, and over how long, is unsaid
        role, rank = "flow", max(rank, _BY_WORD)
    if rank == _BY_STEM and unit.startswith("veh/"):
        role, rank = "", _UNKNOWN
    if not role and unit in ("mph", "km/h") and not parts:
        role, rank = "speed", 0
    elif role in ("", "total") and (unit.startswith("veh/") or lane) and not (parts and not role):
        role, rank = "flow", 0
    elif not role and unit.startswith(("veh/", "percent")):
        role = "other" if unit == "percent" else "flow"
    if unit == "veh/h" or key(name) in ("flowrate", "intensidad"):
        per_s = HOURLY
    elif per_s == UNSTATED and ((role == "count" and rank != _BY_STEM) or unit == "count"):
        per_s = COUNT
    return Meaning(role, rank, unit, per_s, lane[1] if lane else "", " ".join(rest))


def _role(parts: list[str]) -> tuple[str, int, list[str]]:
    joined = "".join(parts)
    if joined in _EXACT:
        return *_EXACT[joined], []
    for label in _LABELS:  # sensor_id, StationNo, lanenumber, id_meetlocatie
        for bare in (joined.removesuffix(label), joined.removeprefix(label)):
            role, rank = _EXACT.get(bare, ("", 0))
            if role in ("sensor", "lane", "class", "direction"):
                return role, rank + 100 * (label == "name"), []
    if any(part.isdecimal() for part in parts) and parts[0] in _WORDS["sensor"].split():
        parts = parts[1:]  # "Sensor 12" heads that sensor's counts
    for role, telling in _WORDS.items():
        if set(parts) & set(telling.split()) and (role == "sensor" or "id" not in parts):
            return role, _BY_WORD, [part for part in parts if part not in telling.split()]
    for length in (2, 1):
        stem = "".join(parts[:length])
        role, _ = _EXACT.get(stem, ("", 0))
        if stem.endswith("id") and _EXACT.get(stem[:-2], ("", 0))[0] == "sensor":
            return "sensor", _BY_STEM, []
        if role in ("count", "flow", "speed") and len(stem) > 2 and stem != "veh":
            return role, _BY_STEM, parts[length:]
    return "", _UNKNOWN, parts
