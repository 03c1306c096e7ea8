"""Dates, times, intervals and templates give PostgreSQL's answers to awkward values."""

import pytest
from audit import Pool, Words, auditing


def words(*lines):
    return " ".join(lines).split()


def texts(*lines):
    """A pool of the texts that `|` separates."""
    return Pool("text", *"|".join(lines).split("|"))


UNITS = words(
    "microseconds millisecond SECOND minute hour day week month quarter year decade century millennium",
)
FIELDS = [*UNITS, *words("dow isodow doy isoyear epoch timezone timezone_hour timezone_minute")]
DATE_CODES = words(
    "HH HH12 HH24 MI SS MS US FF1 FF3 FF6 SSSS SSSSS AM pm A.M. p.m. Y,YYY YYYY YYY YY Y IYYY IYY IY I BC ad B.C.",
    "a.d. MONTH Month month MON Mon mon MM DAY Day day DY Dy dy DDD IDDD DD D ID W WW IW CC J Q RM rm TZ tz TZH TZM",
    "OF",
)

POOLS = {
    "date": Pool("date", "2024-02-29", "2023-01-01", "1969-12-31", "0001-01-01", "0044-03-15 BC", "12345-12-31"),
    "time": Pool("time", "00:00", "12:00", "13:04:05.678901", "23:59:59.999999"),
    "timestamp": Pool(
        "timestamp",
        *("2024-01-31 13:04:05.678901", "2024-03-10 02:30", "2024-11-03 01:30", "2024-12-30 00:00"),
        *("1969-12-31 23:59:59.5", "0001-12-31 12:00 BC", "2300-07-01 00:00:01", "20000-01-01 10:00"),
    ),
    "instant": Pool(
        "timestamptz",
        *("2024-01-31 23:04:05.678901+00", "2024-03-10 07:00+00", "2024-11-03 05:30+00", "2024-11-03 06:30+00"),
        *("1969-12-31 23:59:59.5+00", "0044-03-15 12:00+00 BC", "2300-07-01 00:00+00"),
    ),
    "interval": Pool(
        "interval",
        *("0", "1 day", "1 mon", "-1 year 2 days", "36:00:00.5", "-00:00:00.000001", "1 mon -1 day"),
        *("14 mons 45 days 25:59", "-100 days -01:02:03", "2147483647 days", "170000000 years"),
    ),
    "factor": Pool("float8", 0, 1, -1, 0.5, 3, -2.7, "1e300", "NaN", "Infinity"),
    "unit": Pool("text", *UNITS, "dow", "timezone", "", "é"),
    "field": Pool("text", *FIELDS, "", "é"),
    "bare_field": Words(*FIELDS),
    "zone": texts("UTC|america/new_york|Asia/Kathmandu|CET|EDT|MSK|GMT+2|+05:30|-3|Mars/Olympus||é"),
    "places": Words("0", "2", "6"),
    "qualifier": Words(
        *("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND", "SECOND(1)", "YEAR TO MONTH", "DAY TO HOUR"),
        *("DAY TO MINUTE", "DAY TO SECOND(2)", "HOUR TO MINUTE", "HOUR TO SECOND", "MINUTE TO SECOND"),
    ),
    "amount": Words("'18'", "'-1.5'", "'1-2'", "'1 2'", "'1:02'", "'3 4:05:06.789'", "'1 year 14 mons 3 days'", "''"),
    "year": Pool("integer", 2024, 1, 0, -44, 2**31 - 1),
    "small": Pool("integer", 0, 2, 12, 29, 60, -1),
    "seconds": Pool("float8", 0, 1.5, 59.9999999, 60, 61, -1, "NaN"),
    "moment_text": texts(
        "2024-03-05|2024-3-5 1:2:3|01/02/2024|01/02/03|13/02/2024|1.2.2024|20240305|240305|2024.065|J2460375",
        "March 5, 2024|5 Mar 24|05-Mar-2024|2024-Mar-05|Tue, 05 Mar 2024 10:00:00 GMT|Tue Mar 5 10:00:00 PST 2024",
        "2024-07-05 10:00 CET|2024-07-05 10:00 CEST|2024-07-05 10:00 Europe/Paris|2024-07-05 10:00 EST|epoch",
        "2024-03-05T10:00:00Z|2024-03-05T10:00:00.1234567+05:30|20240305T100000|2024-03-05 10:00 -0800",
        "2024-03-05 12:00 AM|2024-03-05 1:00 pm|2024-03-05 13:00 PM|2024-03-05 pm|2024-03-05 24:00|2024-03-05 23:59:60",
        "2024-03-10 02:30|2024-11-03 01:30|0044-03-15 BC|0000-01-01|2023-02-29|2024-13-01|2024-03-05 25:00",
        "2024-03-05 10:00+16|2024-03-05 10:00 Mars/Olympus|2024-03|9999999-01-01|4715-01-01 BC|-1|| |é|２０２４-01-01",
    ),
    "time_text": texts(
        "10:00|1:2:3.5|100000|T1000|10:00 PM|12:00 AM|13:00 PM|24:00|24:00:01|23:59:60|10:60|10:00+02|10:00 CET",
        "2024-03-05 10:00|allballs|10|-1:00||é",
    ),
    "interval_text": texts(
        "1 month - 1 day|-1 years +2 days|1 year 2 mons 3 days 04:05:06.7|@ 1.5 weeks ago|1.5 years|1.5 mons|1-2|-1-2",
        "1-2 3 4:05|-3 -4:05|5|1d 2h 3m 4s|1 decade 1 century 1 millennium|100:00|1:02.5|250 ms 3 us|0.0000005 s",
        "P1Y2M3DT4H5M6.5S|P1W|PT-1H|P0001-02-03T04:05:06|P1.5Y|P|1 day 1 day|1-12|1:60|day|2147483648 days",
        "178956971 years|1 fortnight||é",
    ),
    "date_code": Pool("text", *DATE_CODES),
    "date_template": texts(
        "FM" + " FM".join(DATE_CODES),
        'TMMonth TMDay TMMON|DDth DDTH FMDDDth YYYYth|"Year" YYYY \\"Q\\"Q|YYYY-MM-DD"T"HH24:MI:SS.USOF|é DD 日|FXDD|',
    ),
    "number": Pool("numeric(20,4)", 0, 1, -1, 0.5, -0.004, 12, -485, 1994, 1234.567, "-999999999999.9999"),
    "number_template": texts(
        "999|000|099|990|FM999|999.99|FM999.99|FM990.00|FM0.099|.99|9,999.9|9G999D99|FM9,999,999|S999|999S|FMS999.9",
        "MI999|999MI|FM999MI|PL999|999PL|SG999|999SG|999PR|FM999.9PR|L999|RN|FMrn|999th|FM999TH|99V99|9.99EEEE",
        '"n:" 9 9 9|B999|é9|9.9.9|S9S|9EEEE9|',
    ),
}

# Text and template of `to_timestamp`, with `~` between them.
PARSED = (
    "2024-03-05 13:04:05.678~YYYY-MM-DD HH24:MI:SS.MS|20240305130405~YYYYMMDDHH24MISS|5 march 24~DD Month YY",
    "2024-03-05 10:00 -03:30~YYYY-MM-DD HH24:MI TZH:TZM|2024 +05~YYYY TZH|2025-01~IYYY-IW|2025-01-7~IYYY-IW-ID",
    "2025-010~IYYY-IDDD|2024-366~YYYY-DDD|2023-366~YYYY-DDD|2024 10~YYYY WW|2024 3 2~YYYY MM W|2460375~J",
    "2024 46800~YYYY SSSS|2024 1 P.M.~YYYY HH P.M.|2024 12 am~YYYY HH12 AM|2024 13~YYYY HH|44 BC~YYYY BC|-44~YYYY",
    "21 24~CC YY|21~CC|024~YYY|4~Y|2,024~Y,YYY|2024 xii~YYYY RM|2024 3~YYYY Q|Tuesday 5th Mar 2024~Day DDth Mon YYYY",
    "2024 5.678901~YYYY SS.FF3|2024 5.12~YYYY SS.US|2024 March~YYYY TMMonth|  2024/3.5~YYYY-MM-DD|2024  3~FXYYYY MM",
    '2024y3~YYYY"y"MM|2024é3~YYYYéMM|2023-02-29~YYYY-MM-DD|2024-13~YYYY-MM|2024 05~YYYY IW|2024 2023~YYYY YYYY',
    "2024 UTC~YYYY TZ|2024 +01~YYYY OF|99999999999~YYYY|é~YYYY|x~Mon|~YYYY|2024~",
)
# The same for `to_number`.
NUMBERS = (
    "<12.5>~99.9PR|12,454.8-~99G999D9S|-12~S99|12-~99MI|+12~PL99|-12~SG99|$1,234.50~L9,999.99|1234~9,999|.5~9.9",
    "12.345~99.9|12345~99|42nd~99th|1 2~9 9|  12~9999|1234~99V99|XII~RN|1e3~9EEEE|é~9|~9|1~",
)
POOLS["parsed"] = texts(*PARSED)
POOLS["parsed_number"] = texts(*NUMBERS)

# A wrong argument is an error here even beside a NULL.
BESIDE_NULL = r"NULL::.* -> 220(08|23) "
# On these, 32-bit integers wrap around in PostgreSQL 15.
WRAPS = r"^(make_interval|to_char)\(.*(214748364[78]|170000000 years)"


@pytest.fixture(scope="module")
def audit(module_server):
    with auditing(module_server, POOLS) as audit:
        audit.both("SET TIME ZONE 'America/New_York'")
        yield audit


@pytest.mark.parametrize(
    "template",
    [
        "{date} + {int}",
        "{date} - {int}",
        "{date} - {date}",
        "{date} + {time}",
        "{date} + {interval}",
        "{date} - {interval}",
        "{time} + {interval}",
        "{time} - {interval}",
        "{time} - {time}",
        "{time} + {timestamp}",
        "{factor} * {time}",
        "{timestamp} + {interval}",
        "{timestamp} - {interval}",
        "{timestamp} - {timestamp}",
        "{instant} + {interval}",
        "{instant} - {interval}",
        "{instant} - {timestamp}",
        "{interval} + {interval}",
        "{interval} - {interval}",
        "-{interval}",
        "{interval} * {factor}",
        "{interval} / {factor}",
        "{interval} < {interval}",
        "{date} < {instant}",
        "{timestamp} = {instant}",
    ],
)
def test_operator(audit, template):
    audit.check(template, most=12)


@pytest.mark.parametrize(
    "template",
    [
        *(f"{{moment_text}}::{to}" for to in ["date", "timestamp", "timestamptz"]),
        "{time_text}::time",
        "{interval_text}::interval",
        *(f"{{{pool}}}::{to}" for pool in ["timestamp", "instant"] for to in ["date", "time"]),
        "{date}::timestamptz",
        "{timestamp}::timestamptz",
        "{instant}::timestamp",
        "{interval}::time",
        "{time}::interval",
        "{timestamp}::timestamp({places})",
        "{instant}::timestamptz({places})",
        "{time}::time({places})",
        "{interval}::interval({places})",
        "{interval}::interval {qualifier}",
        "interval {amount} {qualifier}",
        "{amount}::interval {qualifier}",
    ],
)
def test_cast(audit, template):
    audit.check(template, most=14)


@pytest.mark.parametrize("order", ["DMY", "YMD"])
def test_date_order(audit, order):
    audit.both(f"SET DateStyle = 'ISO, {order}'")
    try:
        audit.check("{moment_text}::date")
        audit.check("""('{"' || {moment_text} || '"}')::timestamptz[]""", most=4)
    finally:
        audit.both("RESET DateStyle")


@pytest.mark.parametrize("pool", ["date", "time", "timestamp", "instant", "interval"])
def test_fields(audit, pool):
    audit.check(f"extract({{bare_field}} FROM {{{pool}}})", differs=r"::date\)\) -> '0[.0]*' ")
    audit.check(f"date_part({{field}}, {{{pool}}})", most=12)
    audit.check(f"date_trunc({{unit}}, {{{pool}}})", most=12)


@pytest.mark.parametrize(
    "template",
    [
        "date_trunc({unit}, {instant}, {zone})",
        "date_bin({interval}, {timestamp}, {timestamp})",
        "date_bin({interval}, {instant}, {instant})",
        "date_part('julian', {timestamp})",
        "extract(julian FROM {date})",
        "age({timestamp}, {timestamp})",
        "age({instant}, {instant})",
        "justify_hours({interval})",
        "justify_days({interval})",
        "justify_interval({interval})",
        "isfinite({timestamp})",
        "timezone({zone}, {timestamp})",
        "timezone({zone}, {instant})",
        "{instant} AT TIME ZONE {interval}",
        "make_date({year}, {small}, {small})",
        "make_time({small}, {small}, {seconds})",
        "make_timestamp({year}, 2, 29, 12, 0, 1.5)",
        "make_timestamptz({year}, 7, 5, 10, 0, 0, {zone})",
        "make_interval({small}, 14, 0, {int}, {small}, 1, {seconds})",
        "make_interval(days := {int}, secs => {small})",
        "make_date(day => {small}, year => 2024, month := 1 + 1)",
        "make_interval(days => 1, days => {small})",
        "to_number({number}::text, 'S9999999999999.999')",
        "to_timestamp({float})",
        "to_timestamp({int8})",
        "({date}, {date}) OVERLAPS ({date}, {date})",
        "({timestamp}, {interval}) OVERLAPS ({timestamp}, {timestamp})",
        "({time}, {time}) OVERLAPS ({time}, {interval})",
    ],
)
def test_function(audit, template):
    audit.check(template, most=16, refused="infinite", differs=f"{BESIDE_NULL}|{WRAPS}")


@pytest.mark.parametrize(
    "template",
    [
        *(f"to_char({{{pool}}}, {{date_code}})" for pool in ["timestamp", "instant", "interval"]),
        *(f"to_char({{{pool}}}, {{date_template}})" for pool in ["date", "time", "instant", "interval"]),
        *(f"to_char({{{pool}}}, {{number_template}})" for pool in ["number", "int", "float", "real"]),
    ],
)
def test_to_char(audit, template):
    audit.check(template, most=70, differs=f"{WRAPS}|-999999999999.*(RN|rn)")


@pytest.mark.parametrize(
    ("function", "pool"), [("to_timestamp", "parsed"), ("to_date", "parsed"), ("to_number", "parsed_number")]
)
def test_reading_by_a_template(audit, function, pool):
    for value in POOLS[pool].values:
        audit.check(f"{function}(split_part({value}, '~', 1), split_part({value}, '~', 2))")


def test_series(audit):
    audit.check_queries(
        "SELECT * FROM generate_series({timestamp}, timestamp '2024-05-31', interval '20 years 1 mon') LIMIT 9",
        "SELECT * FROM generate_series(timestamp '2300-01-31', '2300-06-01', '1 mon')",
        "SELECT * FROM generate_series(timestamp '2300-01-02', '2300-01-01', '-7 hours')",
        "SELECT * FROM generate_series(timestamptz '2024-03-09 02:30', '2024-03-12', '1 day')",
        "SELECT * FROM generate_series(timestamptz '2024-11-03', '2024-11-03 03:00', '45 min')",
        "SELECT * FROM generate_series(date '1500-01-01', date '1500-01-03', '1 day') WITH ORDINALITY",
        "SELECT * FROM generate_series(timestamp '2024-01-02', '2024-01-01', '1 hour')",
        "SELECT * FROM generate_series(timestamp '2024-01-01', NULL, '1 hour')",
        "SELECT * FROM generate_series(timestamp '2024-01-01', '2024-01-02', '0')",
        "SELECT generate_series({date}, date '0001-01-03', '1 day') LIMIT 3",
    )
