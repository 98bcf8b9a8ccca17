"""The words that files use, in the main European languages. All are folded: lower case, without accents."""
# ruff: noqa: RUF001

import re
import unicodedata
from functools import lru_cache

from tailcast.streamer.core.limits import LONGEST_NAME, MOST_COLUMNS

_UNACCENTED = str.maketrans({"ł": "l", "ø": "o", "\u0131": "i", "đ": "d"})


def fold(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.casefold()).translate(_UNACCENTED)
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


def letters(name: str) -> str:
    """A header without what varies between vendors: `Adj. Close*`, `<ADJCLOSE>` and `5. adj close ($)` are one."""
    return _letters(name[:LONGEST_NAME])


@lru_cache(maxsize=2 * MOST_COLUMNS)
def _letters(name: str) -> str:
    return re.sub(r"^\W*\d\. |(?<=\S)\s*[(\[].*[)\]]|\s+(?:in\s+)?(?:usd|eur|gbp|chf)$|[\W_]", "", fold(name))


_ACCENTED: set[str] = set()


def is_known(word: str) -> bool:
    """Whether it is, accents and all, a word of this module or the start of one."""
    if len(word) == 2:  # A whole word, in Chinese, Japanese or Korean.
        return word in _ACCENTED and unicodedata.east_asian_width(word[0]) == "W"
    return len(word) > 2 and any(known.startswith(word.lower()) for known in _ACCENTED)


def _words(text: str) -> tuple[str, ...]:
    _ACCENTED.update(word for word in text.split() if not word.isascii())
    return tuple(fold(text).split())


# Names of columns, each in order of preference.
DATE_NAMES = _words(
    "date dates observationdate tradedate tradingdate tradingday pricedate navdate effectivedate asofdate "
    "asof exchangedate quotedate valuationdate businessdate datadate caldt datum data fecha dato dátum "
    "päivä päivämäärä pvm tarih дата ημερομηνία handelstag 日付 年月日 日期 날짜 일자 day tag jour día giorno dag "
    "dzień"
)
CLOCK_NAMES = _words("time zeit uhrzeit heure hora ora tijd tid czas godzina čas aika saat время")
YEAR_NAMES = _words("year yr yyyy jahr année an año anno ano jaar år rok vuosi év yıl год")
MONTH_NAMES = _words("month mon monat mois mes mese maand månad måned miesiąc měsíc месяц")
QUARTER_NAMES = _words("quarter qtr quartal trimestre kwartaal kvartal kwartał квартал yyyyq yearquarter")
HOUR_NAMES = _words("hour hr hourending stunde heure hora ora uur godzina")
MINUTE_NAMES = _words("minute min minuto minuut minuta")
PERIOD_NAMES = _words("period timeperiod période periodo zeitraum")
DAY_NAMES = DATE_NAMES[DATE_NAMES.index("day") :]
TIME_NAMES = (
    *_words("datetime timestamp"),
    *DATE_NAMES[: -len(DAY_NAMES)],
    *CLOCK_NAMES,
    *DAY_NAMES,
    *_words("opentime gmttime localtime eventtime unix unixtime unixtimestamp epoch ts dt zeitstempel"),
    *PERIOD_NAMES,
    *_words("yyyymmdd yyyymm yearmonth"),
    *QUARTER_NAMES,
    *MONTH_NAMES,
    *YEAR_NAMES,
)
SERIES_NAMES = _words("series symbol ticker")
IDENTIFIER_NAMES = _words(
    "id code permno gvkey seriesid instrumentid securityid wkn secid isin ric cusip sym tic instrument security asset "
    "stock pair contract product market name symbole símbolo simbolo titre titolo wertpapier aktie valeur"
)
BOOK_NAMES = _words(
    "book bookname portfolio portfolioname portefeuille portafoglio cartera depot desk fund account konto strategy"
)
INSTRUMENT_NAMES = (
    *_words("instrument symbol ticker series instrumentid securityid security isin ric cusip sedol wkn asset"),
    *IDENTIFIER_NAMES[1:],
    "id",
)
QUANTITY_NAMES = _words(
    "quantity qty shares units position netposition holding holdings contracts lots numberofshares sharesheld size "
    "nominal anzahl stück stückzahl menge bestand quantité quantità cantidad quantidade aantal antal"
)
ADJUSTED_NAMES = _words(
    "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice adjustedclosingprice adjusted "
    "adjclosing adjlast adjprice adjustedprice bereinigterschlusskurs adjschluss berschluss schlussbereinigt "
    "clôtureajustée coursajusté coursdeclôtureajusté cierreajustado chiusuraaggiustata chiusurarettificata "
    "fechamentoajustado"
)
CLOSE_NAMES = _words(
    "close closeprice closingprice closing closelast priceclose schluss schlusskurs schlußkurs "
    "tagesschluss clôture clot coursdeclôture prixdeclôture fermeture cierre preciodecierre chiusura "
    "prezzodichiusura fechamento fecho preçodefechamento slot slotkoers slutkurs stängningskurs stängning "
    "lukkekurs sluttkurs päätöskurssi zamknięcie kurszamknięcia závěr záróár kapanış закрытие "
    "ценазакрытия κλείσιμο 終値 收盘 收盘价 收盤價 종가"
)
LAST_NAMES = _words(
    "price last lastprice pxlast settle settlement settlementprice nav navpershare netassetvalue prc prccd obsvalue "
    "zuletzt letzter letzterkurs kurs preis dernier derniercours cours prix último últimoprecio precio prezzo preço "
    "cotação laatste koers prijs senaste seneste siste pris viimeisin hinta ostatnio cena şimdi fiyat цена τελευταία "
    "τιμή"
)
PRICE_NAMES = (*ADJUSTED_NAMES, *CLOSE_NAMES, *LAST_NAMES)

# First cells of the rows that describe or sum up a table, and are no part of it.
DESCRIBING = _words(
    "unit units einheit unité unidad currency währung devise source quelle frequency description title name "
    "ticker symbol type seriesid code transform decimals dezimalstellen multiplier unitmultiplier comment note notes"
)
SUMMING = _words(
    "total totals grandtotal sum summe gesamt totale totaal suma average avg mean mittelwert durchschnitt moyenne "
    "media median min minimum max maximum highest lowest count stdev"
)

MISSING = frozenset(
    (
        *_words(". .. ... - -- --- \u2013 \u2014 : na n/a n.a. n.a #n/a #na <na> nan nat null none nil missing"),
        *_words(r"nd n/d n.d. n.d nc #nv #n/d #n/b n.v. k.a. s/d b/d \n (null)"),
        *("", "#n/a n/a", "no data", "not available"),
    )
)

# A month is known by the first three letters or more of any of its names, if no other month starts so.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia января январь ocak tammikuuta",
    "february februar février febrero febbraio fevereiro februari luty lutego февраля февраль şubat helmikuuta",
    "march märz maerz mrz mars marzo março maart mrt marts marzec marca március марта mart maaliskuuta",
    "april avril abril aprile április kwiecień kwietnia апреля апрель nisan huhtikuuta",
    "may mai mayo maggio maio mei maj maja május мая май mayıs toukokuuta",
    "june juni juin junio giugno junho június czerwiec czerwca июня июнь haziran kesäkuuta",
    "july juli juillet julio luglio julho július lipiec lipca июля июль temmuz heinäkuuta",
    "august août agosto augustus augusti augusztus sierpień sierpnia августа ağustos elokuuta",
    "september septembre septiembre setiembre settembre setembro szeptember wrzesień września сентября сентябрь "
    "eylül syyskuuta",
    "october oktober octobre octubre ottobre outubro październik października октября октябрь ekim lokakuuta",
    "november novembre noviembre novembro listopada ноября ноябрь kasım marraskuuta",
    "december dezember décembre diciembre dicembre dezembro desember grudzień grudnia декабря декабрь aralık "
    "joulukuuta",
)
_MONTH_WORDS = [_words(names) for names in _MONTHS]
_WEEKDAYS = _words(
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miércoles jueves viernes sábado domingo "
    "lunedì martedì mercoledì giovedì venerdì sabato domenica segunda terça quarta quinta sexta feira maandag dinsdag "
    "woensdag donderdag vrijdag zaterdag zondag"
)
DATE_FILLERS = _words("st nd rd th er de del of at um à uhr h t r \u0433 年 月 日")
QUARTER_WORDS = (*_words("q t k kv kw trim"), *QUARTER_NAMES)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    if word == "mar":  # Also the start of Finnish November, which is never shortened so.
        return 3
    found = [i for i, names in enumerate(_MONTH_WORDS, 1) if any(name.startswith(word) for name in names)]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def is_weekday(word: str) -> bool:
    return len(word) >= 2 and any(day.startswith(word) for day in _WEEKDAYS)
