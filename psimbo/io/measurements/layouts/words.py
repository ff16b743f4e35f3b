"""What a header's words say about a column. They settle only what the cells leave open."""

import re


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


def _word(text: str) -> re.Pattern[str]:
    """One of these as a whole word, also between underscores."""
    return _pattern(rf"(?<![a-z])(?:{text})(?![a-z])")


def has(pattern: re.Pattern[str], name: str) -> bool:
    """Search a name, in which a capital letter may start a word."""
    return bool(pattern.search(name) or pattern.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


TIME = _pattern(
    r"time|date|zeit|datum|stamp|fecha|heure|period|interval"
    r"|(?<![a-z])(?:t|ts|when|day|tag|from|start|von|mtu|utc)(?![a-z])"
)
# A further time that is about the same rows, and not the first column of another table.
ASIDE = _word(
    "end|ende|to|until|bis|updated|created|modified|published|received"
    "|max|(?<![0-9] )(?<![0-9])min|tm[xn]"
)
# The cells of a header row that says what the columns are, and not which.
DESCRIPTION = _pattern(
    r"\W*|[\[(].*[\])]|[kmg]?(w|wh|wp|va|varh?|v|a|hz)|.{1,4}/.{1,4}|(°|deg ?)[cf]?|p\.?u\.?|units?"
    r"|analog|digital|counter|status|avg|average|mean|smp|sample|tot|sum|min|max|std|ts|rn"
    r"|values?|actual|measured|instantaneous|cumulative|(mess|momentan|mittel)?wert|z(ä|ae)hler"
    r"|float\d*|double|int(eger)?\d*|number|numeric|string|text|\d+[sdn]"
    r"|(kilo|mega)?(volts?|watts?|amp(ere)?s?|hertz)|[hk]?pa|m?bar|deg(rees?)?|celsius|percent|rpm"
)
NAMES = _word("names?|channels?|sensors?|tags?|signals?|variables?|columns?|descriptions?")
COUNTER = _pattern(
    r"unnamed: 0|(?-i:X)|index|row|record|#|\.\.\.1|((row|record|reading)[ _]?)?(id|no\.?|nr\.?)"
)

# What a row may belong to. A meter can be exchanged in the middle of one series, and these cannot.
QUANTITY = _word(
    "register|obis|sensor|entity|channel|kanal|parameter|variable|metric|measurand|quantity"
    "|signal|series|tag|field|direction|statistic"
)
PLACE = _word(
    "id|name|meter|device|inverter|site|station|plant|customer|household|building|area|zone"
    "|region|location|node|feeder|phase|nmi|mpan|ean|serial|key"
)
IDENTIFIER = _word("id|no|nr|number|serial|code")
STATE = _word("state|status|quality|flag|tariff|mode|wind")  # `sensor status` names no entity
UNIT = _word("unit|units|uom|einheit")
# The end of the name of a number that is about the meter or the rows, and is not measured.
LABEL = _pattern(
    r"(?:(?<![a-z])(?:id|no|nr|num|number|serial|code|account|acct|meter|customer|premises?|site"
    r"|station|device|channel|contract|agreement|mpan|mprn|nmi|ean|esiid|pod|pdl|prm|cups|zip"
    r"|duration|length|interval|resolution|multiplier|version|lat|lon|latitude|longitude|altitude"
    r"|elevation|period|seconds|minutes|service.?point)|nummer|z(?:ä|ae)hlpunkt|dauer|\w ?#)"
    r"\.?(?:[ _]?(?:[\[(].*[\])]|(?:in )?(?:s|secs?|seconds|mins?|minutes)))?$"
)
MEASURED = _word("[kmg]?(?:w|wh|va|varh?)|power|energy|load|pv")
SUMMER = _word("dst|dstflag|repeated.?hour|summer.?time|sommerzeit")  # a flag
ZONE = _word("time.?zone|tz|zeitzone|(?:utc|gmt).?offset")
UTC = _word("utc|gmt")
SUBDIVISION = _word(
    "hour|hr|he|int(?:erval)?|period|q(?:h|tr|uarter)?|half|minute|slot|(?:viertel|halb)?stunde"
)
# What is numbered from 1, as hours are. Several also name a measurement, so they are no PLACE.
EQUIPMENT = _word(
    "bus|line|branch|circuit|transformer|trafo|gen|generator|der|pcc|turbine|wtg|string|mppt|module"
    "|panel|array|battery|cell|charger|port|pump|machine|house|home|flat|room|floor|store|user"
    "|scenario|member|anlage|wechselrichter|wr"
)
SUMMARY = _pattern(
    r"((grand )?totals?|totale|totaal|sum|summe|suma|somme|gesamt(summe)?|average|mean|mittelwert)"
    r":? *([\[(].*[\])])?"
)


def _part(text: str) -> re.Pattern[str]:
    """The name of a part of a time, perhaps with a zone after it."""
    return _pattern(rf"(?:{text})(?:[ _]?(?:[\[(].*[\])]|utc|local))?")


YEAR = _part(r"#? ?(year|yr|yy|yyyy|jahr|année|año|anno)")
MONTH = _part(r"month|mon?|mm|monat|mois|mes|mese")
DAY = _part(r"day|dy|da|dd|day.of.month|tag|jour|día|dia|giorno")
DAY_OF_YEAR = _part(r"doy|day.of.year|jday|julian.?day")
_MARKET = r"(?:(?:delivery|settlement|trading|trade|market|operating|oper|opr|dispatch)[ _]?)?"
HOUR = _part(
    rf"{_MARKET}(hours?|hr|hh|he|h|stunde|heure|hora|ora)"
    r"([ _]?(end(ing)?|begin(ning)?|start(ing)?|of.day))?"
)
MINUTE = _part(r"minutes?|min|mn|mi|mm|minuto")
SECOND = _part(r"seconds?|sec|ss|sekunde")
PERIOD = _pattern(
    rf"{_MARKET}(period|interval|slot|sp|periodo|quarter(.?hour)?|qh|viertelstunde|[cq]uarto)"
    r"([ _]?(id|no\.?|number))?"
)
TIME_OF_DAY = _pattern(r"time|zeit|uhrzeit|hhmm|[a-z]st")  # as 1430, or a share of the day
# Before the number of a column in a day's row.
SLOT = _pattern(
    r"(h|hh|he|hr|hour|hour.ending|stunde|hora|ora|q|qh|sp|t|int|interval|period|slot|value|kwh)?"
    r" *([\[(].*[\])])?"
)
