"""Patterns for the words in column headers, in English and several other languages.

The reader judges a column by its cells first, and uses these words only where the cells are
ambiguous.
"""

import re


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


def _word(text: str) -> re.Pattern[str]:
    """Compile a pattern that matches `text` as a whole word. Underscores also separate words."""
    return _pattern(rf"(?<![a-z])(?:{text})(?![a-z])")


def has(pattern: re.Pattern[str], name: str) -> bool:
    """Return whether `pattern` occurs in a name, which may be written in camel case."""
    return bool(pattern.search(name) or pattern.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


# A word in the name of a column of dates or times.
TIME = _pattern(
    r"time|date|zeit|datum|stamp|fecha|heure|period|interval"
    r"|(?<![a-z])(?:t|ts|when|day|tag|from|start|von|mtu|utc)(?![a-z])"
)
# A word in the name of an additional time column, such as the end of each row's interval. Such a
# column does not start another table.
SECONDARY_TIME = _word(
    "end|ende|to|until|bis|updated|created|modified|published|received"
    "|max|(?<![0-9] )(?<![0-9])min|tm[xn]"
)
# A header cell that gives a unit, a data type or an aggregation, and does not identify its column.
DESCRIPTION = _pattern(
    r"\W*|[\[(].*[\])]|[kmg]?(w|wh|wp|va|varh?|v|a|hz)|.{1,4}/.{1,4}|(°|deg ?)[cf]?|p\.?u\.?|units?"
    r"|analog|digital|counter|status|avg|average|mean|smp|sample|tot|sum|min|max|std|ts|rn"
    r"|values?|actual|measured|instantaneous|cumulative|(mess|momentan|mittel)?wert|z(ä|ae)hler"
    r"|float\d*|double|int(eger)?\d*|number|numeric|string|text|\d+[sdn]"
    r"|(kilo|mega)?(volts?|watts?|amp(ere)?s?|hertz)|[hk]?pa|m?bar|deg(rees?)?|celsius|percent|rpm"
)
# A word that, in the first cell of a header row, shows that this row holds the columns' names.
NAMES = _word("names?|channels?|sensors?|tags?|signals?|variables?|columns?|descriptions?")
# The name of a column of row numbers.
COUNTER = _pattern(
    r"unnamed: 0|(?-i:X)|index|row|record|#|\.\.\.1|((row|record|reading)[ _]?)?(id|no\.?|nr\.?)"
)

# A word for a column that says which quantity each row holds. A change of quantity always starts
# another series.
QUANTITY = _word(
    "register|obis|sensor|entity|channel|kanal|parameter|variable|metric|measurand|quantity"
    "|signal|series|tag|field|direction|statistic"
)
# A word for a column that says where each row was measured. A change of value in this column need
# not start another series, because a meter can be replaced in the middle of a series.
PLACE = _word(
    "id|name|meter|device|inverter|site|station|plant|customer|household|building|area|zone"
    "|region|location|node|feeder|phase|nmi|mpan|ean|serial|key"
)
# A word that marks the numbers in a column as identifiers.
IDENTIFIER = _word("id|no|nr|number|serial|code")
# A word for a status. It prevents a column named `sensor status` from being read as a column of
# sensor names.
STATE = _word("state|status|quality|flag|tariff|mode|wind")
UNIT = _word("unit|units|uom|einheit")
# The last word in the name of a label: a numeric column that describes the meter or the rows, and
# is not a measurement.
LABEL = _pattern(
    r"(?:(?<![a-z])(?:id|no|nr|num|number|serial|code|account|acct|meter|customer|premises?|site"
    r"|station|device|channel|contract|agreement|mpan|mprn|nmi|ean|esiid|pod|pdl|prm|cups|zip"
    r"|duration|length|interval|resolution|multiplier|version|lat|lon|latitude|longitude|altitude"
    r"|elevation|period|seconds|minutes|service.?point)|nummer|z(?:ä|ae)hlpunkt|dauer|\w ?#)"
    r"\.?(?:[ _]?(?:[\[(].*[\])]|(?:in )?(?:s|secs?|seconds|mins?|minutes)))?$"
)
# A word or a unit that shows a column to be a measurement of power or energy.
MEASURED = _word("[kmg]?(?:w|wh|va|varh?)|power|energy|load|pv")
# The name of a flag for daylight saving.
DAYLIGHT_SAVING = _word("dst|dstflag|repeated.?hour|summer.?time|sommerzeit")
ZONE = _word("time.?zone|tz|zeitzone|(?:utc|gmt).?offset")
UTC = _word("utc|gmt")
# A word for a numbered part of a day or of an hour.
SUBDIVISION = _word(
    "hour|hr|he|int(?:erval)?|period|q(?:h|tr|uarter)?|half|minute|slot|(?:viertel|halb)?stunde"
)
# A word for things that are numbered from 1, and whose numbers could be mistaken for hours. These
# words are not in PLACE, because several of them also occur in the names of measurements.
EQUIPMENT = _word(
    "bus|line|branch|circuit|transformer|trafo|gen|generator|der|pcc|turbine|wtg|string|mppt|module"
    "|panel|array|battery|cell|charger|port|pump|machine|house|home|flat|room|floor|store|user"
    "|scenario|member|anlage|wechselrichter|wr"
)
# The name of a series that summarises the others.
SUMMARY = _pattern(
    r"((grand )?totals?|totale|totaal|sum|summe|suma|somme|gesamt(summe)?|average|mean|mittelwert)"
    r":? *([\[(].*[\])])?"
)


def _time_part(text: str) -> re.Pattern[str]:
    """Compile a pattern for the name of a part of a date or time, with an optional zone."""
    return _pattern(rf"(?:{text})(?:[ _]?(?:[\[(].*[\])]|utc|local))?")


YEAR = _time_part(r"#? ?(year|yr|yy|yyyy|jahr|année|año|anno)")
MONTH = _time_part(r"month|mon?|mm|monat|mois|mes|mese")
DAY = _time_part(r"day|dy|da|dd|day.of.month|tag|jour|día|dia|giorno")
DAY_OF_YEAR = _time_part(r"doy|day.of.year|jday|julian.?day")
_MARKET = r"(?:(?:delivery|settlement|trading|trade|market|operating|oper|opr|dispatch)[ _]?)?"
HOUR = _time_part(
    rf"{_MARKET}(hours?|hr|hh|he|h|stunde|heure|hora|ora)"
    r"([ _]?(end(ing)?|begin(ning)?|start(ing)?|of.day))?"
)
MINUTE = _time_part(r"minutes?|min|mn|mi|mm|minuto")
SECOND = _time_part(r"seconds?|sec|ss|sekunde")
# The name of a column that numbers the periods of a day or an hour, such as settlement periods.
PERIOD = _pattern(
    rf"{_MARKET}(period|interval|slot|sp|periodo|quarter(.?hour)?|qh|viertelstunde|[cq]uarto)"
    r"([ _]?(id|no\.?|number))?"
)
# The name of a column with the time of day as a number: 1430 for 14:30, or a fraction of the day.
TIME_OF_DAY = _pattern(r"time|zeit|uhrzeit|hhmm|[a-z]st")
# The text around the number in a column name such as `H1`, in files that have a row for each day
# and a column for each period of the day.
SLOT = _pattern(
    r"(h|hh|he|hr|hour|hour.ending|stunde|hora|ora|q|qh|sp|t|int|interval|period|slot|value|kwh)?"
    r" *([\[(].*[\])])?"
)
