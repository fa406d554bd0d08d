"""The ways in which dates are written. Each regex is compiled when it is first needed."""

import re
from functools import cache

from spa.deferred import regex
from spa.events.zones import PLACE_NAME, ZONE_NAME

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OTHER_MONTH_NAMES = (
    "january ene gen janv jän januar janvier enero gennaio januari janeiro",
    "february fev fév févr februar février febrero febbraio februari fevereiro",
    "march mär mrz mrt mars märz marzo maart março",
    "april abr avr avril abril aprile",
    "mai maj mei mag mayo maggio maio",
    "june giu juin juni junio giugno junho",
    "july lug juil juli juillet julio luglio julho",
    "august ago août agosto augustus augusti",
    "september set sept septembre septiembre settembre setembro",
    "october okt out ott oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dez des dic déc dezember décembre diciembre dicembre desember dezembro",
)
MONTH_NUMBERS = {
    name: number
    for number, (short, others) in enumerate(zip(MONTHS, _OTHER_MONTH_NAMES, strict=True), 1)
    for name in (short, *others.split())
}
"""In English and the languages of Western Europe."""

MONTH_WORD = r"[A-Za-z][A-Za-zäéûçÄÉÛÇ]{2,9}+"
"""Any word that could be one. `date_at` looks it up."""
_MONTH = rf"(?P<mon>{MONTH_WORD})\.?"
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? )?"
_FRACTION = r"(?:(?:[.,]|:(?=\d{1,3}(?![\d:]))|:(?=\d{6}(?![\d:])))(?P<frac>\d{1,12}))?"
_CLOCK = (
    rf"(?P<H>\d\d?)[:.](?P<M>\d\d|\d(?=:\d))(?:[:.](?P<S>\d\d?){_FRACTION})?"
    r"(?:[ \u202f\xa0]?(?P<half>[AaPp])\.?[Mm]\b\.?)?"
)
ZONE = (
    r"(?:UTC|GMT)?[+-]\d\d(?::?\d\d)|(?:UTC|GMT)?[+-]\d:\d\d|(?:UTC|GMT)[+-]\d\d?|(?<! )[+-]\d\d|(?<! )z"
    # After a blank, `-12` may be the text's own, unless the line goes on as PostgreSQL's do.
    r"|(?:[+-]0\d|\+1[0-4])(?![.,]\d|%)|-1[0-2](?= \[|[]:,]|$|.{0,80}?[A-Z]:  )"
    rf"|{PLACE_NAME}|{ZONE_NAME}"
)
_ZONE = rf"(?: {{0,2}}(?P<bracket>[(\[])?(?P<zone>{ZONE})(?![\w=]|[.-]\w)(?(bracket)[)\]]))?"
_THEN_CLOCK = rf"(?:(?:::|[Tt_:|,;\t\xa0-]|\] ?\[|,? {{1,2}}| at | - ){_CLOCK}{_ZONE})?"
_THEN_YEAR = r"(?: (?P<y>(?:19|20)\d\d)(?=[\]:,]| |$))?"
_DAY = r"(?P<d>\d\d?)"
_YEAR_FIRST = rf"(?P<y>\d{{4}})(?P<sep>[-/.:])(?P<mon>\d\d?)(?P=sep){_DAY}{_THEN_CLOCK}"
_DAY_FIRST = rf"{_DAY}\.?[ /-]{_MONTH}[ /-](?P<y>\d{{4}}|\d\d(?![:\d])){_THEN_CLOCK}"
_FROM_A_DIGIT = (
    _YEAR_FIRST,
    _DAY_FIRST,
    rf"(?P<y>1[3-9]|2\d)/(?P<mon>[01]\d)/(?P<d>[0-3]\d) {_CLOCK}(?P<spark>(?= [A-Z]{{4,5}} \S+: ))",
    rf"(?P<a>\d\d?)(?P<sep>[-/.])(?P<b>\d\d?)(?P=sep)(?P<y>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"(?P<y>\d{{4}})[- ]{_MONTH}[- ]{{1,2}}{_DAY}{_THEN_CLOCK}",
    r"(?P<y>(?:19|20)\d\d)(?P<mon>[01]\d)(?P<d>[0-3]\d)[T_ /-]?(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)"
    rf"{_FRACTION}{_ZONE}",
    # With a short year, these are MySQL's.
    rf"(?P<y>(?:19|20)?\d\d)(?P<mon>[01]\d)(?P<d>[0-3]\d)(?:[T_:-]| {{1,2}})(?=\d\d?:\d\d?:){_CLOCK}{_ZONE}",
    rf"(?P<mon>[01]\d)(?:-|/(?=\d\d-))(?P<d>[0-3]\d)[ -](?=\d\d:\d\d:){_CLOCK}",  # Android and Snort
    rf"{_DAY}\.? {_MONTH} {_CLOCK}{_ZONE}{_THEN_YEAR}",
    rf"(?P<y>\d{{4}})年(?P<mon>\d\d?)月{_DAY}日{_THEN_CLOCK}",
)
_FROM_A_LETTER = (
    rf"{_WEEKDAY}{_MONTH} {{1,2}}{_DAY} {{1,2}}{_CLOCK}{_ZONE}{_THEN_YEAR}",
    rf"{_WEEKDAY}{_MONTH} {{1,2}}{_DAY}(?:st|nd|rd|th)?,? (?P<y>\d{{4}}){_THEN_CLOCK}",
    rf"[IWEF](?P<y>20\d\d)?(?P<mon>[01]\d)(?P<d>[0-3]\d) {_CLOCK}",  # glog and Kubernetes
    _WEEKDAY + _YEAR_FIRST,
    rf"{_WEEKDAY} ?{_DAY_FIRST}",
    rf"{_WEEKDAY} ?{_DAY}\.? {_MONTH} {_CLOCK}{_ZONE}{_THEN_YEAR}",
    rf"{_MONTH}[-/]{_DAY}[-/](?P<y>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"(?P<zone>{ZONE_NAME}) {_MONTH} {{1,2}}{_DAY} {_CLOCK}",  # Monit
)
TIME_OF_DAY = _CLOCK + _ZONE
_DATE_START = regex(
    r"\d\d?[-/.: ][ \w]|\d{4}[-/.: 年]|\d{6}|[A-Za-z][^ ]{2,11}[ /-] ?\d"
    r"|[IWEF]\d{4}|[A-Z][A-Za-z,]{2,9} \S{3,10} ",
    re.ASCII,
)
_DIRECTIVES = {
    **dict.fromkeys("dmHIMSy", r" ?\d\d?"),
    **dict.fromkeys("aAbBpZ", r"[^\W\d]{1,10}"),
    **{"Y": r"\d{4}", "j": r"\d{1,3}", "f": r"\d{1,9}", "z": r"(?:Z|[+-]\d\d:?\d\d)", "%": "%"},
}


@cache
def compiled(spelling: str) -> re.Pattern[str]:
    return re.compile(spelling + r"(?!\d)", re.ASCII)


def date_at(text: str, start: int = 0) -> re.Match[str] | None:
    """The date that begins there, in the first spelling that fits."""
    if _DATE_START.match(text, start):
        for spelling in _FROM_A_DIGIT if text[start] <= "9" else _FROM_A_LETTER:
            if found := compiled(spelling).match(text, start):
                month = found["mon"] if "mon" in found.re.groupindex else "1"
                if month[0] <= "9" or month.lower() in MONTH_NUMBERS:
                    return found
    return None


@cache
def format_shape(time_format: str) -> re.Pattern[str]:
    """Roughly what `strptime` would take."""
    if time_format == "%s":
        return re.compile(r" *+\d{1,19}(?:\.\d{1,9})?")
    parts = re.findall(r"%.|.", time_format)
    return re.compile("".join(_DIRECTIVES.get(p[1], r"\S{1,40}") if p[1:] else re.escape(p) for p in parts))
