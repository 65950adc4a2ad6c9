"""The units of a price of energy: any currency or its cents, for a kWh or a MWh."""

import re
from typing import NamedTuple
from unicodedata import category

_CODES = "aed aud brl cad chf cny czk dkk eur gbp hkd huf ils inr isk jpy krw mxn nok nzd pln ron sek sgd try usd zar"
_CROWNS = "dkk isk nok sek"
# Each name of money, and the currencies that it may stand for.
_MONEY = {
    **{code: code for code in _CODES.split()},
    **dict.fromkeys(("$", "dollar", "dollars"), "aud brl cad hkd mxn nzd sgd usd"),
    **dict.fromkeys(("€", "euro", "euros"), "eur"),
    **{"us$": "usd", "£": "gbp", "¥": "cny jpy", "₹": "inr", "₩": "krw", "₪": "ils", "kr": _CROWNS, "zł": "pln"},
}
_HUNDREDTHS = {
    **dict.fromkeys(("c", "¢", "ct", "cts", "cent", "cents"), ""),
    **dict.fromkeys(("öre", "øre"), _CROWNS),
    **{"p": "gbp", "pence": "gbp", "rp": "chf", "eurocent": "eur", "eurocents": "eur"},
}
_KWH = {"kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
_WORD = re.compile(r"us\$|[^\W\d_]+|[^\s_/()\[\].,-]")


class PriceUnit(NamedTuple):
    """Any part may be missing."""

    currencies: dict[str, set[str]]  # By each name of one, the currencies that it may stand for.
    money: float | None  # 1, or 0.01 for cents.
    kwh: float | None


def price_unit(text: str) -> PriceUnit | None:
    """None if any of the text is no part of such a unit."""
    currencies, money, kwh = {}, None, None
    for word in _WORD.findall(text.casefold()):
        if word in _KWH:
            kwh = _KWH[word]
        elif word in _HUNDREDTHS or word in _MONEY or category(word[0]) == "Sc":
            money = 0.01 if word in _HUNDREDTHS else money or 1.0
            if codes := _HUNDREDTHS.get(word, _MONEY.get(word, word)):
                currencies[word.upper() if word in codes else word] = set(codes.split())
        elif word not in ("per", "in"):
            return None
    return PriceUnit(currencies, money, kwh)
