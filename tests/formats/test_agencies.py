"""Small invented files in each agency's layout."""

import io
import zipfile

import pytest

from stream_app.errors import UserError

PEMS = """\
5 Minutes,Lane 1 Flow (Veh/5 Minutes),Lane 2 Flow (Veh/5 Minutes),Flow (Veh/5 Minutes),\
Speed (mph),# Lane Points,% Observed
3/2/2026 0:00,11,20,31,50.00,2,100.00
3/2/2026 0:05,12,21,33,60.00,2,0.00
"""


def workbook(**sheets):
    file = io.BytesIO()
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    links = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(file, "w") as book:
        listed = related = ""
        for n, (name, text) in enumerate(sheets.items(), 1):
            listed += f'<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>'
            related += (
                f'<Relationship Id="s{n}" Type="{links}/worksheet" Target="worksheets/{n}.xml"/>'
            )
            rows = text if text.startswith("<") else "".join(map(_row, text.splitlines()))
            sheet = f'<worksheet xmlns="{main}"><sheetData>{rows}</sheetData></worksheet>'
            book.writestr(f"xl/worksheets/{n}.xml", sheet)
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns="{main}" xmlns:r="{links}"><sheets>{listed}</sheets></workbook>',
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{related}</Relationships>")
        book.writestr(
            "_rels/.rels",
            f'<Relationships><Relationship Id="w" Type="{links}/officeDocument" '
            'Target="xl/workbook.xml"/></Relationships>',
        )
    return file.getvalue()


def _row(line):
    cells = (f'<c t="inlineStr"><is><t>{text}</t></is></c>' for text in line.split(","))
    return f"<row>{''.join(cells)}</row>"


def test_pems_takes_the_total_and_tells_of_imputed_values(load):
    result = load(PEMS, sensor="7", timezone="America/Los_Angeles")
    assert result.rows == [("7", "2026-03-02 08:00", 300, 31), ("7", "2026-03-02 08:05", 300, 33)]
    assert (result.speeds, result.occupancies) == ([80.467, 96.561], [None, None])
    assert "kept     1 value that PeMS imputed" in result.summary
    assert load(PEMS, drop_doubtful=True).counts == [31]


def test_a_pems_workbook_names_its_station_on_another_sheet(load):
    result = load(workbook(Data=PEMS, About="Report,Flow\nSegment,Mainline VDS 400123"))
    assert [(row[0], row[3]) for row in result.rows] == [("400123", 31), ("400123", 33)]


def test_each_sheet_is_read_unless_one_is_chosen(load):
    book = workbook(North=PEMS, South=PEMS.replace(",31,", ",41,"))
    assert {row[0] for row in load(book).rows} == {"data-North", "data-South"}
    assert load(book, sheet="South").counts == [41, 33]


def test_a_sheet_that_spans_billions_of_cells_is_refused(load):
    corners = '<row r="1"><c r="A1"><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>'
    with pytest.raises(UserError, match="span over"):
        load(workbook(Data=corners))


def test_pems_clearinghouse_has_no_header(load):
    text = "".join(
        f"03/02/2026 00:0{m}:00,400123,4,101,N,ML,.5,20,100,{30 + m},.0125,50\n" for m in (0, 5)
    )
    result = load(text)
    assert result.rows[1] == ("400123", "2026-03-02 00:05", 300, 35)
    assert (result.occupancies[0], result.speeds[0]) == (1.25, 80.467)


def test_tris_and_webtris_agree_and_their_stamps_end_the_period(load):
    tris = """\
TMU ID, Legacy TMU ID, Site Name
ABC,300,TMU Site 1234/1 on link A1 northbound; GPS Ref: 1;2; Northbound

Local Date, Local Time, Day Type ID, Total Carriageway Flow, Speed Value, Quality Index
2026-03-02,00:14:00,0,8,100.0,15
2026-03-02,00:27:00,0,9,100.0,13
2026-03-02,00:44:00,0,,,0
"""
    webtris = """\
Site Name,Report Date,Time Period Ending,Time Interval,0 - 520 cm,Avg mph,Total Volume
1234/1,02/03/2026 00:00:00,00:14:00,0,7,62,8
1234/1,02/03/2026 00:00:00,00:29:00,1,7,62,9
"""
    expected = [("1234/1", "2026-03-02 00:00", 900, 8), ("1234/1", "2026-03-02 00:15", 900, 9)]
    assert load(tris).rows == load(webtris).rows == expected


def test_ndw_sums_lanes_and_leaves_out_classes_and_errors(load):
    header = (
        "id_meetlocatie,start_meetperiode,eind_meetperiode,data_error_intensiteit,"
        "gem_intensiteit,gem_snelheid,rijstrook_rijbaan,voertuigcategorie"
    )
    first, second = "A,2026-03-02 07:00,2026-03-02 07:15", "A,2026-03-02 07:15,2026-03-02 07:30"
    result = load(f"""{header}
{first},0,1200,100,lane1,anyVehicle
{first},0,1000,101,lane1,less than 5.6
{first},0,400,80,lane2,anyVehicle
{second},0,1200,100,lane1,anyVehicle
{second},1,0,-1,lane2,anyVehicle
""")
    assert (result.rows, result.speeds) == ([("A", "2026-03-02 07:00", 900, 400)], [95])


def test_scats_day_rows(load):
    names = ",".join(f"V{n:02}" for n in range(96))
    counts = ",".join(map(str, [*range(95), 2046]))
    result = load(f"NB_SCATS_SITE,QT_INTERVAL_COUNT,NB_DETECTOR,{names}\n100.0,2/3/2026,4,{counts}")
    assert result.counts == list(range(95))
    assert result.rows[5] == ("100-4", "2026-03-02 01:15", 900, 5)


def test_paris_stamps_end_the_hour(load):
    result = load(
        "\ufeffIdentifiant arc;Date et heure de comptage;Débit horaire;Taux d'occupation\n"
        "42;2026-03-02T09:00:00+01:00;900.0;0.5\n42;2026-03-02T08:00:00+01:00;;0.7\n"
    )
    assert (result.rows, result.occupancies) == ([("42", "2026-03-02 07:00", 3600, 900)], [0.5])


def test_sumo_counts_from_the_start_of_the_simulation(load):
    result = load(
        '<detector><interval begin="0.00" end="60.00" id="a" nVehContrib="0" speed="-1.00"/>'
        '<interval begin="60.00" end="120.00" id="a" nVehContrib="3" nVehEntered="4" '
        'occupancy="2.5" speed="10.00"/></detector>',
        start="2026-03-02T06:00",
        timezone="Europe/Berlin",
    )
    assert result.rows == [("a", "2026-03-02 05:00", 60, 0), ("a", "2026-03-02 05:01", 60, 3)]
    assert (result.speeds, result.occupancies) == ([None, 36], [None, 2.5])
