"""Currencies' codes, and the names of exchange rates."""

import re

from tailcast.streamer.core.errors import brief

_CODES = """
AED ARS AUD BDT BGN BHD BRL BTC CAD CHF CLP CNH CNY COP CZK DKK EGP ETH EUR GBP GHS HKD HRK HUF IDR ILS INR ISK JOD
JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TND TRY TWD UAH
USD UYU VND XAG XAU ZAR
"""
USUAL_CURRENCIES = frozenset(_CODES.split())
"""Those that are known without a file of instruments. Any other may be named there."""
COMMODITY_CODES = frozenset({"BTC", "ETH", "XAG", "XAU"})
"""They are quoted like currencies, but an unknown instrument of that name is no cash balance."""

_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD", "USc": "USD"}
_PAIR = re.compile(r"([A-Z]{3})[/._ -]?([A-Z]{3})(?:=X| CURNCY|\.FOREX)?")


def checked_currency(code: str) -> str:
    if code.strip() in _HUNDREDTHS:
        return code.strip()
    if not re.fullmatch("[A-Za-z]{3}", code.strip()):
        raise ValueError(f"a currency is a code of three letters, such as USD, and {brief(code)} is not")
    return code.strip().upper()


def checked_base(code: str) -> str:
    return whole_unit(checked_currency(code))[0]


def whole_unit(currency: str) -> tuple[str, float]:
    """Pence are hundredths of a pound."""
    return (_HUNDREDTHS[currency], 0.01) if currency in _HUNDREDTHS else (currency, 1.0)


def currency_pair(name: str, known: frozenset[str]) -> tuple[str, str] | None:
    """`EURUSD`, `EUR/USD` and `EURUSD=X` are all the price of one euro in dollars."""
    found = _PAIR.fullmatch(name.upper())
    return (found[1], found[2]) if found and found[1] != found[2] and {found[1], found[2]} <= known else None
